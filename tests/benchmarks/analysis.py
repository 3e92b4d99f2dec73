"""How soon `epitwin analyse` shows R0: python -m tests.benchmarks.analysis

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


def seconds_until_r0(file):
    command = [*COMMAND, "analyse", file]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment()) as process:
        seconds = next(cpu_seconds(process) for line in process.stdout if line.startswith("R0 (next"))
        process.terminate()
    return seconds


if __name__ == "__main__":
    late = False
    with tempfile.TemporaryDirectory() as folder:
        for name, scenario in scenarios():
            scenario.save(file := Path(folder, "scenario.toml"))
            seconds = seconds_until_r0(file)
            print(f"{name}: R0 after {seconds:.1f} s")
            late |= seconds > R0_WITHIN
    sys.exit(late)
