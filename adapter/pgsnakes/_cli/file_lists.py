"""Several files after one option, as a shell makes of `--dtm tiles/*.tif`."""

from collections.abc import Collection
from typing import Any

from typer.core import TyperCommand

from pgsnakes._files.lidar.files import CLOUDS, GRIDS

FILE_OPTIONS = ("--dtm", "--dsm", "--intensity", "--points")


class FileListCommand(TyperCommand):
    """A command with one argument, and with file options that take any number of words."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        flags = [name for each in self.get_params(ctx) if getattr(each, "is_flag", False) for name in each.opts]
        return super().parse_args(ctx, with_repeated_options(args, flags))


def with_repeated_options(words: list[str], flags: Collection[str]) -> list[str]:
    """The words with its option before each further file. If no other word can be the argument, the last file is."""
    further: dict[int, str] = {}
    option, wants_value, has_argument = "", False, False
    for index, word in enumerate(words):
        if wants_value:
            wants_value = False
        elif word == "--":
            has_argument = True
            break
        elif word.startswith("--"):
            option, equals, _ = word.partition("=")
            wants_value = not equals and option not in flags
        elif option in FILE_OPTIONS:
            further[index] = option
        else:
            has_argument = True
    if further and not has_argument:
        last = max(further)
        if not _is_lidar_file(words[last]):
            del further[last]
    return [
        part for index, word in enumerate(words) for part in ([further[index]] if index in further else []) + [word]
    ]


def _is_lidar_file(word: str) -> bool:
    """A forgotten argument must not make a survey's name of the last tile."""
    return word.lower().removesuffix(".gz").endswith((*CLOUDS, *GRIDS, ".vrt"))
