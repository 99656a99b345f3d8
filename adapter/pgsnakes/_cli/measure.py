"""`pgsnakes measure`."""

from pgsnakes._cli.reading import File, Summary, Table, with_source


@with_source
def measure(source: Table | File) -> None:
    """Measure the width, borders, slopes and heights of the roads in a file or a table, and move none."""
    source.read("measure_roads", _describe, {})


def _describe(found: Summary) -> str:
    median = f" (median {found['median_width']:.1f} m)" if found["with_width"] else ""
    return (
        f"{found['features']} roads, {found['with_width']} with a width{median}, {found['with_height']} with heights."
    )
