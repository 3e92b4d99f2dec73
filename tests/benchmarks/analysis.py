"""How soon `epitwin analyse` shows R0, and how long it takes in all: python -m tests.benchmarks.analysis

Times are CPU seconds from the start of the process, on Linux. It exits with 1 if R0 comes too late.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import ode
from tests.helpers import COMMAND, environment

R0_WITHIN = 3.0
GRID = {"grid": {"rows": 50, "columns": 60, "travel": 0.05}}
HOT_SPOT = {"grid": GRID["grid"] | {"hot_spots": [{"row": 10, "column": 10, "density": 2, "radius": 2}]}}


def scenarios():
    sir, seir = ode.load("sir"), ode.load("seir")
    vital = [{"to": "S", "rate": 4e-5, "per": seir.compartments}]
    vital += [{"from": name, "rate": 4e-5} for name in seir.compartments]
    yield "3,000 places", seir.replace(places=HOT_SPOT, population=3e7)
    yield "3,000 places, with vectors", ode.load("vector-borne").replace(places=GRID, days=50)
    yield (
        "100 years",
        seir.replace(
            days=36_500,
            flows=[*seir.to_dict()["flows"], *vital, {"to": "I", "rate": 0.02}],
            seasons=[{"parameter": "beta", "amplitude": 0.1}],
        ),
    )
    varied = {"susceptibility": {"cv": 1}, "infectiousness": {"cv": 2}}
    yield "varied and staged", sir.replace(individuals=varied, stages={"I": 3})


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def timed(file):
    """Return the seconds until R0 is printed, and until the end."""
    command = [*COMMAND, "analyse", file]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment()) as process:
        (first,) = (cpu_seconds(process) for line in process.stdout if line.startswith("R0 (next"))
        whole = cpu_seconds(process)
    assert process.returncode == 0
    return first, whole


if __name__ == "__main__":
    late = False
    with tempfile.TemporaryDirectory() as folder:
        for name, scenario in scenarios():
            scenario.save(file := Path(folder, "scenario.toml"))
            first, whole = timed(file)
            print(f"{name}: R0 after {first:.1f} s, and all after {whole:.1f} s")
            late |= first > R0_WITHIN
    sys.exit(late)
