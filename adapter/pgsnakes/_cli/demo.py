"""`pgsnakes demo`."""

from pathlib import Path
from typing import Annotated

import typer


def demo(
    output: Annotated[Path, typer.Option(metavar="FILE", help="The picture, as PNG, JPEG, SVG or PDF.")] = Path(
        "pgsnakes-demo.png"
    ),
    data: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="A new folder for the files of the tutorial, and the whole map."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Another number gives another village.")] = 1,
) -> None:
    """Adapt the misplaced map of a synthetic village, print its error before and after, and draw both."""
    from pgsnakes._demo.picture import draw, require_drawable
    from pgsnakes._demo.trial import QUERY, run_trial

    require_drawable(output)
    trial = run_trial(seed, data)
    draw(trial, output)
    print(f"\n{QUERY};")
    print(f"Moved {trial.summary}.\n")
    print(f"{'Distance to the true roads':28}{'RMS':>8}{'maximum':>10}")
    for label, state in {"before": trial.before, "after": trial.after}.items():
        print(f"{label:28}{state.rms:6.2f} m{state.maximum:8.2f} m")
    print(f"\nPicture: {output}")
