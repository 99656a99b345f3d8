"""Seeded random sequences of runs, edits, decisions and reverts tear no contact, and close no place unseen."""

from collections import Counter
from itertools import combinations

import numpy as np
import psycopg
import pytest
import shapely

from tests.support.office import exact
from tests.support.terrain import SRID, adapt, add_terrain, geometries, load_lines, one, rows

NETWORK = [
    "LINESTRING(60 60, 110 61, 160 60, 230 60)",
    "LINESTRING(160 20, 160 60, 161 110, 160 160)",
    "LINESTRING(60 60, 60 160)",
    "LINESTRING(60 160, 160 160)",
    "LINESTRING(160 160, 160 230)",
    "LINESTRING(60.3 110, 100 120, 125 105)",
    "LINESTRING(110 160, 115 200)",
]
"""A block of streets with a crossing, a near miss and a T, and two lines on open ground that stay doubtful."""
EXACT = 0.002
"""Metres within which lines touch."""
STEPS = 12
ALL = set(range(1, len(NETWORK) + STEPS + 1))
"""New lidar, a pin and a revert may close a place on any feature."""


def contacts(lines):
    """The pairs that share a vertex, or of which one ends on the other, within a distance each."""
    ends = [shapely.boundary(line) for line in lines]
    points = shapely.extract_unique_points(lines)
    return {
        (a, b): min(points[a].distance(points[b]) and np.inf, ends[a].distance(lines[b]), ends[b].distance(lines[a]))
        for a, b in combinations(range(len(lines)), 2)
    }


def open_places(db):
    found = rows(db, "SELECT feature_keys, geom, codes FROM roads_qa_places")
    return [(set(map(int, keys.split(", "))), shapely.from_wkb(geom), codes) for keys, geom, codes in found]


class Office:
    """Takes one random step at a time, and returns the keys of the features that a person has looked at."""

    def __init__(self, db, rng):
        self.db, self.rng = db, rng

    def key(self):
        return int(self.rng.integers(1, len(exact(self.db)) + 1))

    def point_beside(self, key, metres):
        point = geometries(self.db)[key - 1].interpolate(self.rng.uniform(0.3, 0.7), normalized=True)
        return point, shapely.Point(
            point.coords[0] + self.rng.uniform(0.5, 1, 2) * self.rng.choice([-1, 1], 2) * metres
        )

    def run(self):
        adapt(self.db)
        return set()

    def run_on_some(self):
        adapt(self.db, f"ids => ARRAY{[self.key() for _ in range(3)]}")
        return set()

    def run_on_new_lidar(self):
        east, north = self.rng.uniform(-2, 2, 2)
        self.db.execute(
            f"UPDATE dtm SET rast = ST_SetUpperLeft(rast, ST_UpperLeftX(rast) + {east}, ST_UpperLeftY(rast) + {north})"
        )
        adapt(self.db)
        return ALL

    def draw(self):
        line = shapely.LineString(self.point_beside(self.key(), 25))
        self.db.execute(f"INSERT INTO roads (geom) VALUES (ST_GeomFromWKB(%s, {SRID}))", [line.wkb])
        return set()

    def extend(self):
        key = self.rng.choice([5, 6, 7])
        self.db.execute(
            f"UPDATE roads SET geom = ST_AddPoint(geom, ST_Translate(ST_EndPoint(geom), 2, 9)) WHERE id = {key}"
        )
        return {key}

    def decide_on_a_feature(self):
        key = self.key()
        self.db.execute(f"SELECT snakes.{self.rng.choice(['accept', 'reject', 'reject', 'reopen'])}('roads', {key})")
        return {key}

    def correct(self):
        key = self.key()
        self.db.execute(f"SELECT snakes.correct('roads', {key}, ST_Translate(geom, 2, -1)) FROM roads WHERE id = {key}")
        return {key}

    def decide_on_a_place(self):
        found = rows(self.db, "SELECT id, feature_keys FROM roads_qa_places ORDER BY id")
        if not found:
            return set()
        place, keys = found[self.rng.integers(len(found))]
        self.db.execute(f"SELECT snakes.{self.rng.choice(['accept_place', 'reject_place'])}({place})")
        return set(map(int, keys.split(", ")))

    def pin(self):
        key = self.key()
        self.db.execute(f"SELECT snakes.pin('roads', {key}, %s::geometry)", [self.point_beside(key, 4)[1].wkt])
        return ALL

    def revert(self):
        self.db.execute(
            "SELECT snakes.revert_run(max(run_id)) FROM snakes.runs WHERE state = 'done' HAVING count(*) > 0"
        )
        return ALL


ACTIONS = [
    Office.run,
    Office.run_on_some,
    Office.run_on_new_lidar,
    Office.draw,
    Office.extend,
    Office.decide_on_a_feature,
    Office.correct,
    Office.decide_on_a_place,
    Office.pin,
    Office.revert,
]


def play(db, seed):
    rng, done = np.random.default_rng(seed), Counter()
    add_terrain(db)
    load_lines(db, NETWORK, shift=rng.uniform(-6, 6, 2))
    db.execute("SELECT snakes.create_qa_views('roads')")
    if seed % 2:
        db.execute("SELECT snakes.watch('roads')")
    office = Office(db, rng)
    lasting = {pair: 0.5 if gap > EXACT else EXACT for pair, gap in contacts(geometries(db)).items() if gap <= 0.5}
    for action in [Office.run, *rng.choice(ACTIONS, STEPS)]:
        before, places, step = geometries(db), open_places(db), f"{action.__name__} after {dict(done)}"
        try:
            with db.transaction():
                seen = action(office)
        except psycopg.errors.ObjectNotInPrerequisiteState:
            continue
        done[action.__name__] += 1
        after = geometries(db)
        if action is Office.draw:
            lasting |= {(a, b): EXACT for (a, b), gap in contacts(after).items() if b == len(before) and gap < EXACT}
        gaps = contacts(after)
        assert [pair for pair, most in lasting.items() if gaps[pair] > most] == [], step
        still_open = shapely.union_all([geom for _, geom, _ in open_places(db)])
        for keys, geom, codes in places:
            has_stayed = all(before[key - 1].hausdorff_distance(after[key - 1]) < 0.5 for key in keys)
            # A run lifts held_back by moving what held the line.
            if has_stayed and not keys & seen and codes != "held_back":
                assert shapely.dwithin(geom, still_open, 3), f"{step} closed {codes} on {keys}"
    adapt(db)
    listed = "SELECT id, codes, feature_keys FROM roads_qa_places"
    settled = exact(db), rows(db, listed)
    assert (adapt(db).moved, exact(db)) == (0, settled[0])
    assert rows(db, listed) == settled[1]
    assert one(db, "SELECT count(*) FROM snakes.queue WHERE error IS NOT NULL") == 0
    return done


@pytest.mark.parametrize("seed", range(4))
def test_no_contact_is_torn_and_no_place_closes_unseen(tx, seed):
    assert play(tx, seed).total() > STEPS / 2
