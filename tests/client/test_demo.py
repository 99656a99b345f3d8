import re

import pytest
from matplotlib.image import imread


def test_the_demo_puts_the_synthetic_roads_in_place(server, cli, tmp_path):
    result = cli("demo", "--output", tmp_path / "demo.png")
    assert result.exit_code == 0, result.stderr
    rms = {label: float(metres) for label, metres in re.findall(r"^(before|after) +([\d.]+) m", result.stdout, re.M)}
    assert rms["before"] > 4
    assert rms["after"] < 0.5
    red, _, blue, _ = imread(tmp_path / "demo.png").T
    middle = len(red) // 2
    assert (red - blue > 0.5)[:middle].sum() > 3000
    assert (blue - red > 0.5)[middle:].sum() > 3000


@pytest.mark.parametrize(("option", "name"), [("--output", "demo.gpkg"), ("--output", "no/demo.png"), ("--data", ".")])
def test_the_demo_refuses_a_bad_place_and_overwrites_nothing(cli, tmp_path, option, name):
    (tmp_path / "roads.gpkg").write_text("mine")
    result = cli("demo", option, tmp_path / name)
    assert result.exit_code == 1
    assert option in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
