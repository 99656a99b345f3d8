"""The accuracy cases of ../shared, on default settings and with the thesis's plain method. Prints a Markdown table."""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
LINE = re.compile(r"(\S+)\s+input rms\s*(\S+) -> rms\s*(\S+)\s+median\s*(\S+)\s+p90\s*(\S+)\s+moved\s*(\S+).* s  (.*)")
LINE_SITES = ["quebec/*", "delft/*", "lozere*", "oostrum/*"]


def score(patterns: list[str], *options: str, sites: Path = SHARED / "sites") -> dict[str, tuple[str, ...]]:
    """For each case the input's RMS, the result's RMS, median, P90 and largest move, and the verdict."""
    arguments = "".join(f'"--option", "{option}", ' for option in options)
    cases = (SHARED / "sites/cases.toml").read_text().replace("arguments = [", f"arguments = [{arguments}")
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        file.write(cases.replace('folder = "', f'folder = "{sites}/'))
        file.flush()
        command = [sys.executable, str(SHARED / "tools/score-sites"), "--cases", file.name, *patterns]
        *lines, _ = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False).stdout.splitlines()
    matches = [LINE.fullmatch(line) or sys.exit(f"a case did not run: {line}") for line in lines]
    return {match[1]: match.groups()[1:] for match in matches}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=LINE_SITES, help="cases, as score-sites takes them")
    patterns = parser.parse_args().patterns
    ours, plain = score(patterns), score(patterns, "method=thesis")
    print("| Case | Map | RMS | Median | P90 | Largest move | Limits | Thesis method: RMS | Median |")
    print("|---" * 9 + "|")
    for case, figures in ours.items():
        print("| " + " | ".join([case, *figures, *plain[case][1:3]]) + " |")


if __name__ == "__main__":
    main()
