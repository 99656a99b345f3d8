"""`pgsnakes qgis-plugin`."""

from pathlib import Path
from typing import Annotated

import typer


def qgis_plugin(
    output: Annotated[Path, typer.Option(metavar="FILE.zip", help="The plugin, for QGIS 3.22 and later.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing file.")] = False,
) -> None:
    """Write the QGIS plugin, with the review panel, the pin tool and the verbs for the Processing Toolbox."""
    from pgsnakes._review.qgis.plugin import write_plugin

    write_plugin(output, overwrite)
    print(f"Wrote {output}. In QGIS, choose Plugins > Manage and Install Plugins > Install from ZIP.")
