"""The time of maps and rankings, as commands: python -m tests.benchmarks.places [--rank-all]

The US needs EPITWIN_DATA. It exits with 1 if a command on the US takes over a minute. See
docs/performance.md.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.helpers import COMMAND, environment, sir
from tests.layers import quietly

ROWS, COLUMNS = 50, 60
RANK = ["--measure", "beta=0.5*beta"]


def states():
    files = "us_geodata_2019_statelevel.csv", "us_mobility_2011-2015_statelevel.csv", "us_states.geojson"
    paths = (str(Path(os.environ["EPITWIN_DATA"]).resolve() / file) for file in files)
    places = dict(zip(("shares", "travel", "shapes"), paths, strict=True))
    with quietly():
        return sir(population=None, days=300, initial={"I": {"people": 20, "place": "WA"}}, places=places)


def counties(folder):
    """3,000 made-up places of very unequal sizes, each with 50 corners and ten destinations."""
    rng, count, angles = np.random.default_rng(1), ROWS * COLUMNS, np.linspace(0, 2 * np.pi, 51)
    names, features, travel = [f"p{number}" for number in range(count)], [], {}
    for number, name in enumerate(names):
        row, column = divmod(number, COLUMNS)
        ring = np.column_stack(
            [-120 + 0.7 * (column + np.cos(angles) / 2), 25 + (row + np.sin(angles) / 2) / 2]
        )
        geometry = {"type": "Polygon", "coordinates": [ring.round(4).tolist()]}
        features.append({"type": "Feature", "id": name, "properties": {}, "geometry": geometry})
        others = (number + rng.choice(np.arange(1, 3 * COLUMNS), 10, replace=False)) % count
        travel[name] = {name: 0.9} | {names[other]: 0.01 for other in others}
    (shapes := folder / "shapes.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    sizes = rng.lognormal(0, 1.3, count)
    places = {"names": names, "shares": sizes / sizes.sum(), "travel": travel, "shapes": str(shapes)}
    return sir(population=3e8, days=200, initial={"I": {"people": 20, "place": "p0"}}, places=places)


def seconds(folder, command, name, *options):
    start = time.perf_counter()
    words = [*COMMAND, command, f"{name}.toml", *options]
    subprocess.run(words, cwd=folder, env=environment(), check=True, capture_output=True)
    print(f"{command} {name} {' '.join(options)}: {(taken := time.perf_counter() - start):.0f} s", flush=True)
    return taken


def main(folder):
    states().save(folder / "us.toml")
    counties(folder).save(folder / "counties.toml")
    us = [seconds(folder, "run", "us", "--replicates", "40"), seconds(folder, "rank", "us", *RANK)]
    seconds(folder, "run", "counties", "--engine", "counts", "--replicates", "10")
    some = [] if "--rank-all" in sys.argv else [word for n in range(10) for word in ("--only", f"p{n}")]
    seconds(folder, "rank", "counties", *RANK, *some)
    return max(us) > 60


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
