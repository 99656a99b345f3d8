"""The files of the QGIS plugin, and the archive that QGIS installs."""

from pathlib import Path
from string import Template
from xml.etree import ElementTree
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from pgsnakes._common.drafts import drafted, require_writable
from pgsnakes._common.version import __version__

_PACKAGE = "pgsnakes_qgis"
"""QGIS imports a plugin by the name of its folder, which therefore must not be that of the client."""


def plugin_folder() -> Path:
    """Inside an installed package, or in adapter/qgis of a checkout."""
    here = Path(__file__).resolve().parent
    return here / _PACKAGE if (here / _PACKAGE).is_dir() else here.parents[2] / "qgis" / _PACKAGE


def evidence_style(figures: dict[str, object]) -> list[ElementTree.Element]:
    """The plugin's style for one of `snakes._evidence_layers`."""
    template = (plugin_folder() / "styles" / f"{figures['style']}.qml").read_text("utf-8")
    return list(ElementTree.fromstring(Template(template).substitute(figures)))


def write_plugin(path: Path, overwrite: bool) -> None:
    """The same release always gives the same bytes."""
    require_writable(path, "ZIP archive", ".zip", overwrite)
    folder = plugin_folder()
    with drafted(path) as draft, ZipFile(draft, "w") as archive:
        for file in sorted(folder.rglob("*")):
            if file.suffix in (".py", ".qml", ".svg", ".txt"):
                text = file.read_text("utf-8")
                member = ZipInfo(f"{_PACKAGE}/{file.relative_to(folder).as_posix()}")
                member.external_attr = 0o644 << 16
                if file.name == "metadata.txt":
                    text = Template(text).substitute(version=__version__)
                archive.writestr(member, text, ZIP_DEFLATED)
