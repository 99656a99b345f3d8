"""A map before and after its run: roads, a meandering brook, and the banks of a river."""

import numpy as np
import psycopg
from matplotlib.figure import Figure

from pgsnakes._review.drawing import AFTER, BEFORE, draw_lines
from pgsnakes._synthetic.brook import brook
from pgsnakes._synthetic.creek import Channel, Valley, creek_scene, generalised, meanders
from pgsnakes._synthetic.misplace import misplace
from pgsnakes._synthetic.village import ORIGIN, village
from tools.pictures.runs import Setup, draw_land, run, save


def river() -> Setup:
    """A river 24 m wide, which the map draws too straight, too wide and to one side."""
    axis = meanders(300, np.random.default_rng(3), (45, 70), 60, 55)
    scene = creek_scene([Channel(axis, 24, 2, 4)], Valley(fall=0.0005, floor=70), seed=3)
    outline = generalised(axis, 22).buffer(15, cap_style="flat").simplify(1.5)
    return Setup(scene, misplace([outline], shift=(3, 6)), "river")


def draw_results(connection: psycopg.Connection) -> None:
    roads, stream, banks = village(), brook(), river()
    pictures = {
        "roads": (Setup(roads.scene, roads.mapped), ORIGIN + np.array([235, 200]), 280),
        "meander": (Setup(stream.scene, [stream.mapped], "stream"), stream.truth.centroid.coords[0], 170),
        "bank": (banks, banks.mapped[0].centroid.coords[0], 240),
    }
    for name, (setup, middle, width) in pictures.items():
        figure = Figure(figsize=(9, 3.2), layout="constrained")
        panels = ("As mapped", setup.mapped, BEFORE), ("Adapted", run(connection, setup).adapted, AFTER)
        for axes, (title, lines, colour) in zip(figure.subplots(1, 2), panels, strict=True):
            draw_land(axes, setup.scene, middle, (width, 0.62 * width))
            draw_lines(axes, lines, colour)
            axes.set_title(title, color=colour, loc="left")
        save(figure, f"{name}.jpg")
