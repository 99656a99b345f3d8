"""Prints the accuracy of streams beside that of flow routing, as a Markdown table.

python -m benchmarks.streams SITES [--left-out] [--write]
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.streams import fitting, scores, training
from benchmarks.streams.landscapes import ROUTED, SITES, Landscape, drawn_badly, real, synthetic, tight_creek
from snakecore.evidence.streams_model import Perceptron

STARTS = ((15, 0, 1), (15, 8, 2), (25, 12, 3))
"""Metres of smoothing, metres RMS of misplacement, and a seed that the fit does not use."""
REFERENCES = {
    "cole": "a published flow line, derived from the terrain",
    "sinsinawa": "flow routing, and the middle of the river",
    "oostrum": "the water board's lines",
} | dict.fromkeys(ROUTED, "flow routing")
ROUTING_COLUMNS = {"rms": "{:.2f} m", "wrong": "{:.1f} %", "harmed": "{:.1f} %", "length": "{:.0f} %"}
COLUMNS = {"input": "{:.1f} m"} | ROUTING_COLUMNS | {"missed": "{:.1f} %", "flagged": "{:.0f} %"}


def row(cells: Sequence[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def groups(lands: Sequence[Landscape]) -> Iterator[tuple[str, str, list[scores.Case]]]:
    """The title, the kind of reference, and the cases of each row."""
    for land in lands:
        yield land.name, REFERENCES[land.name], [(land, drawn_badly(land.lines, *start)) for start in STARTS]
    for title, made in (
        ("Synthetic: bends of 6 to 15 m radius, necks of 10 m", [tight_creek(seed) for seed in range(1000, 1006)]),
        ("Synthetic: water 15 to 60 m wide", [synthetic(1000 + width, width) for width in range(15, 61, 9)]),
    ):
        yield title, "exact", [(land, drawn_badly(land.lines, *STARTS[n % 3][:2], n)) for n, land in enumerate(made)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sites", type=Path, help="the folder of real sites")
    parser.add_argument(
        "--left-out", action="store_true", help="fit anew, and score each site with models that lack it"
    )
    parser.add_argument("--write", action="store_true", help="fit anew, and replace the shipped models")
    args = parser.parse_args()
    lands = [real(args.sites, name) for name in (*SITES, *ROUTED)]
    fitted = fitting.fit(lands) if args.left_out or args.write else {}
    for name, model in fitted[None].items() if args.write else ():
        training.save(model, name)
    shipped = {name: Perceptron.named(name) for name in ("axis", "course")}
    titles = ["streams", "reference", *COLUMNS, *(f"routing: {name}" for name in ROUTING_COLUMNS)]
    row(titles)
    row(["---"] * len(titles))
    for title, reference, cases in groups(lands):
        with training.using(**(fitted.get(title, shipped) if args.left_out else shipped)):
            parts = (scores.adapted(cases), COLUMNS), (scores.best_routing(cases), ROUTING_COLUMNS)
        row([title, reference, *(form.format(part[name]) for part, forms in parts for name, form in forms.items())])


if __name__ == "__main__":
    main()
