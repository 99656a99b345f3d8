"""The examples in the README and the manual run, and print what they show."""

from pathlib import Path

import pytest

from tests.support.examples import Example, Reader, agrees, examples

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize("pages", ["README.md", "docs/tutorial.md docs/python.md"])
def test_the_examples_run_as_shown(pages, tmp_path):
    """Pages that are named together are one sitting: the later ones use the tables of the first."""
    found = [example for page in pages.split() for example in examples((ROOT / page).read_text("utf-8"))]
    if not found:
        pytest.skip(f"{pages} has no examples")
    reader = Reader(tmp_path)
    try:
        for example in found:
            printed = reader.run(example)
            assert agrees(example.shown, printed), f"{example.code}\nshows\n{example.shown}\nbut prints\n{printed}"
    finally:
        reader.server.stop()


def test_examples_are_found_with_their_output():
    blocks = [
        "```sh\nmake demo\n.venv/bin/pgsnakes doctor \\\n  --db x\n```",
        "```text\nfine\n```",
        "```sql\nCREATE EXTENSION pgsnakes;\nSELECT 1 AS a;\n a\n---\n 1\n```",
        "<!-- not run -->\n```sh\npgsnakes adapt mine.gpkg\n```",
        "```\nnot the output of anything that runs\n```",
        "```console\n$ pip install .\n$ echo a\na\n```",
    ]
    assert examples("\n\n".join(blocks)) == [
        Example("sh", "pgsnakes doctor   --db x", "fine\n"),
        Example("sql", "SELECT 1 AS a;", " a\n---\n 1\n"),
        Example("sh", "echo a", "a"),
    ]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("ok | 10 | 7.31 | 55.5", True),
        ("ok | 10 | 9.20 | 0.5", False),
        ("ok | 11 | 7.20 | 0.5", False),
        ("review | 10 | 7.20 | 0.5", False),
        ("ok | 10 | 7.20 | 0.5\nok | 10 | 7.20 | 0.5", False),
        ("", False),
    ],
)
def test_only_measured_figures_and_timings_may_differ(rows, expected):
    head = " status | n | rms | seconds\n--------+---+-----+--------\n"
    assert agrees(head + " ok | 10 | 7.20 | 0.5", f"{head}{rows}\n(1 row)\n") == expected
