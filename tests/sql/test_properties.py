"""What holds for seeded random networks with rings, duplicates, short lines, near misses and T-junctions."""

from itertools import combinations, pairwise

import numpy as np
import pytest
import shapely

from tests.support.terrain import (
    SIZE,
    STREETS,
    adapt,
    geometries,
    heights,
    joined_pairs,
    layer_bytes,
    load_lines,
    load_raster,
    one,
)

SAME = 0.001
"""Metres. docs/adapting.md states it."""


def random_network(seed):
    """Lines near the streets of the terrain, and a few where there is none."""
    rng = np.random.default_rng(seed)
    shift = rng.uniform(-7, 7, 2)
    knots = {(x, y): np.array([x, y]) + shift + rng.normal(0, 0.7, 2) for x in STREETS for y in STREETS}

    def between(a, b):
        steps = np.sort(rng.uniform(0.1, 0.9, rng.integers(4)))[:, None]
        return np.vstack([a, a + steps * (b - a) + rng.normal(0, 0.5, (len(steps), 2)), b])

    def away(point, low, high):
        angle = rng.uniform(0, 2 * np.pi)
        return point + rng.uniform(low, high) * np.array([np.cos(angle), np.sin(angle)])

    corners = [(60, 60), (160, 60), (160, 160), (60, 160), (60, 60)]
    ring = np.vstack([knots[60, 60], *(between(knots[a], knots[b])[1:] for a, b in pairwise(corners))])
    others = [(a, b) for a, b in combinations(knots, 2) if np.abs(np.subtract(a, b)).sum() == 100 and 260 in (*a, *b)]
    lines = [ring, *(between(*map(knots.get, others[n])) for n in rng.permutation(len(others))[:4])]
    lines.append(lines[1][:: rng.choice([1, -1])])
    lines.append(np.array([lines[2][0], away(lines[2][0], 0.02, 2)]))
    lines.append(np.repeat(lines.pop(3), 2, axis=0))
    for gap in (0, rng.uniform(0.05, 0.45), rng.uniform(0.55, 2)):
        a, b = lines[rng.integers(4)][:2]
        normal = np.array([a[1] - b[1], b[0] - a[0]]) / np.hypot(*(b - a))
        foot = a + rng.uniform(0.2, 0.8) * (b - a)
        lines.append(between(foot + gap * normal, foot + rng.uniform(10, 40) * normal))
    lines.append(between(start := rng.uniform(40, 280, 2), away(start, 5, 60)))
    return [shapely.LineString(line[:: rng.choice([1, -1])]) for line in lines]


def brightness():
    speckle = np.random.default_rng(2).lognormal(0, 0.2, (SIZE, SIZE))
    return (np.where(np.abs(heights() - 100) < 0.03, 60, 120) * speckle).astype("f4")


def load(db, lines):
    load_raster(db, "dtm", heights())
    load_raster(db, "intensity", brightness())
    db.execute("SELECT snakes.add_survey('synthetic', 'dtm', intensity => 'intensity')")
    load_lines(db, [shapely.to_wkt(line, rounding_precision=-1) for line in lines], shift=(0, 0))
    db.execute("SELECT snakes.prepare_layer('roads')")


def touching_pairs(lines):
    """The pairs of which one has an end on the other, or both a vertex."""
    ends = [shapely.multipoints(shapely.get_coordinates(line)[[0, -1]]) for line in lines]
    pairs = combinations(range(len(lines)), 2)
    near = {(a, b) for a, b in pairs if min(ends[a].distance(lines[b]), ends[b].distance(lines[a])) < 1e-6}
    return near | joined_pairs(lines)


@pytest.mark.parametrize("seed", range(6))
def test_junctions_survive_and_revert_is_exact(tx, seed):
    lines = random_network(seed)
    load(tx, lines)
    before, original = geometries(tx), layer_bytes(tx)
    chosen = np.flatnonzero(np.random.default_rng(seed).random(len(lines)) < (0.6 if seed % 2 else 1))
    blocks = 100 if seed % 3 == 0 else 2000
    run = adapt(tx, f"""ids => ARRAY{(chosen + 1).tolist()}, options => '{{"block_size": {blocks}}}'""")
    after = geometries(tx)
    assert run.moved > 0
    assert joined_pairs(after) >= joined_pairs(before)
    assert touching_pairs(after) >= touching_pairs(before)
    assert set(np.flatnonzero(~shapely.equals_exact(before, after))) <= set(chosen)
    assert (shapely.is_closed(after) == shapely.is_closed(before)).all()
    assert (shapely.get_num_coordinates(after) >= shapely.get_num_coordinates(before)).all()
    assert (shapely.length(after) > 0).all()
    for a, b in combinations(range(len(lines)), 2):
        if after[a].crosses(after[b]) and before[a].distance(before[b]) > 0.5:
            assert one(tx, "SELECT bool_or(qa_status <> 'ok') FROM roads WHERE id IN (%s, %s)", a + 1, b + 1)
    tx.execute("SELECT snakes.revert_run(%s)", [run.run_id])
    assert layer_bytes(tx) == original


EAST_BY, NORTH_BY = -123_456.789, 54_321.123
CHANGES = {
    "translating the scene": f"""
        UPDATE dtm SET rast = ST_SetUpperLeft(rast, ST_UpperLeftX(rast) + {EAST_BY}, ST_UpperLeftY(rast) + {NORTH_BY});
        UPDATE intensity
        SET rast = ST_SetUpperLeft(rast, ST_UpperLeftX(rast) + {EAST_BY}, ST_UpperLeftY(rast) + {NORTH_BY});
        UPDATE roads SET geom = ST_Translate(geom, {EAST_BY}, {NORTH_BY});
        SELECT snakes.add_survey('synthetic', 'dtm', intensity => 'intensity', replace => true)""",
    "reversing lines": "UPDATE roads SET geom = ST_Reverse(geom) WHERE id % 2 = 1",
    "scaling intensity up": "UPDATE intensity SET rast = ST_MapAlgebra(rast, '32BF', '[rast] * 257')",
    "scaling intensity down": "UPDATE intensity SET rast = ST_MapAlgebra(rast, '32BF', '[rast] / 1000')",
}


def differences(db, seed):
    """For each change, how far it moves the result, and whether every status stays."""

    def result(change):
        with db.transaction(force_rollback=True):
            db.execute(CHANGES.get(change, "SELECT"))
            adapt(db)
            back = (EAST_BY, NORTH_BY) if change == "translating the scene" else (0, 0)
            return shapely.transform(geometries(db), lambda xy: xy - back), one(
                db, "SELECT array_agg(qa_status ORDER BY id) FROM roads"
            )

    load(db, random_network(seed))
    lines, statuses = result(None)
    changed = {change: result(change) for change in CHANGES}
    return {k: (shapely.hausdorff_distance(lines, a).max(), b == statuses) for k, (a, b) in changed.items()}


@pytest.mark.parametrize("seed", [0, 11])
def test_place_direction_and_the_scale_of_intensity_do_not_matter(tx, seed):
    assert differences(tx, seed) == dict.fromkeys(CHANGES, (pytest.approx(0, abs=SAME), True))
