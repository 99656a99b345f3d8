"""Usage: python -m benchmarks.missing_speed DTM [KM ...]

The time and memory of find_missing on an empty layer. A terrain model is mirrored to fill squares with sides of KM.
"""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import psycopg
import rasterio

from benchmarks.speed.backend import cost_of, warm_backend
from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._postgres.server.private import PrivateServer
from pgsnakes._tables.lidar.load import load_survey


def mirrored(source: Path, km: float, target: Path) -> Path:
    with rasterio.open(source) as file:
        side, heights = round(km * 1000 / file.res[0]), file.read(1)
        heights = np.pad(heights, [(0, max(side - size, 0)) for size in heights.shape], "reflect")[:side, :side]
        with rasterio.open(target, "w", **file.profile | {"width": side, "height": side, "compress": None}) as copy:
            copy.write(heights, 1)
    return target


def main(dtm: str, *sides: str) -> None:
    print("| km² | Kind | Offered, km | CPU, s for each km² | MB without shared buffers |")
    for km in map(float, sides or ("2", "10")):
        with PrivateServer().scratch() as url, tempfile.TemporaryDirectory() as folder:
            with psycopg.connect(url, autocommit=True) as connection:
                load_survey(connection, "land", LidarInputs(dtm=[mirrored(Path(dtm), km, Path(folder, "dtm.tif"))]))
                connection.execute("CREATE TABLE lines (id serial PRIMARY KEY, geom geometry)")
            for kind in ("road", "stream"):
                with warm_backend(url) as connection:
                    cost = cost_of(connection, "SELECT find_missing('lines', kind => %s)", kind)
                    status = Path(f"/proc/{connection.info.backend_pid}/status").read_text()
                    own = cost.megabytes - int(re.findall(r"RssShmem:\s*(\d+)", status)[0]) / 1024
                    query = "SELECT coalesce(sum(length), 0) / 1000 FROM snakes.missing_lines WHERE kind = %s"
                    [(found,)] = connection.execute(query, [kind])
                print(f"| {km**2:g} | {kind} | {found:.0f} | {cost.cpu / km**2:.2f} | {own:.0f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
