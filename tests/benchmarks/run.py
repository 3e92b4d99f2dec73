"""The benchmark: epitwin and its peers, side by side. See docs/performance.md.

python -m tests.benchmarks.run [--without-peers]
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd

from tests.benchmarks.install import HERE, PEER_PYTHON

# Nothing of epitwin is imported here, since a child process starts with its parent's peak memory.
ROOT = Path(__file__).parents[2]
INSTALL = "Run python -m tests.benchmarks.install, or give --without-peers."
CASES = [
    ("W1", "1e5", "mesa", ["mesa"], 4),
    ("W1", "1e6", "events", ["laser"], 4),
    ("W1", "1e7", "events", ["laser"], 2.5),
    ("W1", "1e8", "events", [], None),
    ("W2", "1e6", "events", ["starsim", "epiworldpy"], 10),
    ("W3", "1e4", "counts", ["rebop"], 2),
    ("W3", "1e12", "counts", [], None),
]


def ours(*arguments):
    command = [sys.executable, "-m", "tests.benchmarks.workloads", *arguments]
    return json.loads(subprocess.check_output(command, cwd=ROOT))


def theirs(*arguments):
    done = subprocess.run([PEER_PYTHON, HERE / "peers.py", *arguments], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{arguments[0]} did not run. {INSTALL}\n{done.stderr[-2000:]}")
    return json.loads(done.stdout)


def side_by_side(with_peers):
    rows, targets, mine = [], [], {}
    for workload, people, engine, peers, ratio in CASES:
        mine[workload, people] = ours("engine", engine, workload, people)
        others = {peer: theirs(peer, workload, people) for peer in peers if with_peers}
        exact = ours("exact", workload, people)
        for name, found in {f"epitwin {engine}": mine[workload, people], **others}.items():
            errors = 100 * (found["peak"] - exact["peak"]), found["peak_day"] - exact["peak_day"]
            memory = found["bytes_per_agent"] if workload != "W3" else None
            rows.append((workload, people, name, found["seconds"], memory, *errors))
        if others:
            fastest = min(others, key=lambda peer: others[peer]["seconds"])
            speed = others[fastest]["seconds"] / mine[workload, people]["seconds"]
            targets.append((f"{workload} {people}: {engine}, times as fast as {fastest}", speed, ">=", ratio))
        if engine == "mesa":
            targets += with_classes(mine, others.get("mesa", {}).get("seconds"))
    columns = [
        "workload",
        "people",
        "simulator",
        "seconds",
        "bytes a person",
        "peak error, points",
        "peak day error",
    ]
    return pd.DataFrame(rows, columns=columns), targets, mine


def with_classes(mine, plain):
    """`plain` is the time of the plain Mesa model on W1, if the peers take part."""
    step_all, step, fixed = (
        ours("classes", form, "1e5")["seconds"] for form in ("step_all", "step", "fixed")
    )
    targets = [
        ("W1 1e5: fixed factors, time over stock agents'", fixed / mine["W1", "1e5"]["seconds"], "<=", 2)
    ]
    if plain:
        with_rule = theirs("mesa_cautious", "W1", "1e5")["seconds"]
        targets += [
            ("W1 1e5: Cautious by step_all, times as fast as plain Mesa", plain / step_all, ">=", 3),
            ("W1 1e5: Cautious by step, time over plain Mesa's with that rule", step / with_rule, "<=", 1.5),
        ]
    return targets


def filters():
    def run(python, *arguments):
        return json.loads(subprocess.check_output([python, HERE / "filters.py", *arguments]).splitlines()[-1])

    mine, fine = (run(sys.executable, "epitwin", step) for step in ("1", "0.0625"))
    other = run(PEER_PYTHON, "pypomp")
    errors = [abs(each["log_likelihood"] - fine["log_likelihood"]) for each in (mine, other)]
    return [
        ("W5: the filter's CPU time over pypomp's", mine["seconds"] / other["seconds"], "<=", 1),
        ("W5: its error in the log-likelihood, over pypomp's", errors[0] / errors[1], "<=", 1),
    ]


def on_our_own(mine):
    network, plain, strata = mine["W2", "1e6"], mine["W1", "1e7"], ours("engine", "events", "strata", "1e7")
    workers, policies, small, large = (
        ours("workers"),
        ours("policies"),
        ours("grid", "25"),
        ours("grid", "50"),
    )
    rows = ours("reading", "200000")["seconds"] / ours("reading", "20000")["seconds"]
    per_event = (strata["seconds"] / strata["events"]) / (plain["seconds"] / plain["events"])
    return [
        ("W1 1e8: bytes a person", mine["W1", "1e8"]["bytes_per_agent"], "<=", 16),
        ("W1 1e8: megabytes in all", mine["W1", "1e8"]["rss_mb"], "<=", 2000),
        (
            "W2: time to build over time to run",
            network["build_s"] / (network["seconds"] - network["build_s"]),
            "<=",
            1,
        ),
        ("W3: time at 1e12 over 1e4", mine["W3", "1e12"]["seconds"] / mine["W3", "1e4"]["seconds"], "<=", 2),
        ("18 groups in 51 places, 1e7: cost of an event over W1's", per_event, "<=", 5),
        ("Two workers, times as fast as one", workers["on_1"] / workers["on_2"], ">=", 1.7),
        ("No policies: time over that of the bare kernel", policies["driven"] / policies["bare"], "<=", 1.05),
        ("ODE on a 50 by 50 grid: seconds", large["seconds"], "<=", 10),
        ("ODE: memory for four times the places", large["bytes"] / small["bytes"], "<=", 5),
        ("Four parameters fitted to 230 days: seconds", ours("fit")["seconds"], "<=", 10),
        ("Reading: time for ten times the rows", rows, "<=", 13),
        ("Loading: time for ten times the changes", ours("changes")["ratio"], "<=", 15),
        ("Capped: the slowest refusal of a packed file, seconds", ours("packed")["seconds"], "<=", 5),
        ("Capped: 400 points on a 100 by 100 grid, megabytes", ours("grid_sweep")["megabytes"], "<=", 1000),
        ("epitwin --help: seconds", ours("command", "--help")["seconds"], "<=", 0.5),
        ("epitwin compare siir: seconds", ours("command", "compare", "siir")["seconds"], "<=", 30),
        ("epitwin forecast flu, on four years of weeks: seconds", ours("forecast")["seconds"], "<=", 10),
        ("Dashboard, 10,000 agents: days a second", ours("browser")["days_a_second"], ">=", 5),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--without-peers", action="store_true", help="measure only our own figures")
    with_peers = not parser.parse_args().without_peers
    if with_peers and not PEER_PYTHON.exists():
        parser.error(f"the peers are not installed. {INSTALL}")
    table, targets, mine = side_by_side(with_peers)
    targets += filters() if with_peers else []
    targets = pd.DataFrame([*targets, *on_our_own(mine)], columns=["measure", "measured", "is", "target"])
    targets["met"] = (targets["measured"] >= targets["target"]) == (targets["is"] == ">=")
    for each in (table, targets):
        print(each.to_string(index=False, float_format="{:.3g}".format, na_rep=""), end="\n\n")
    sys.exit(0 if targets["met"].all() else 1)


if __name__ == "__main__":
    main()
