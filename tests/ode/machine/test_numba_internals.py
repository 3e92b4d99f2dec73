"""The reaches into Numba's internals, and doing without them."""

import re

import pytest

from ode.machine import numba_internals
from tests.helpers import ROOT, python

RUNS = """
import hashlib, numpy as np, abm, ode
from abm.filtering.particles import Particles
from ode.scenario.scenario import tables_of
scenario = ode.load("sir").replace(days=40, population=5000)
particles = Particles(tables_of(scenario), 50, 4, np.random.default_rng(1))
particles.run(40)
exact = abm.simulate(scenario, engine="events", seed=1).values("R")
digest = hashlib.sha256(particles.census().tobytes() + exact.tobytes()).hexdigest()
print(particles.census().std(axis=0).min() > 0, digest)
"""
NOTED = """
from ode.errors import quietly
with quietly() as notes:
    import abm.lanes
print(abm.lanes.WIDTH, *(note.code for note in notes))
"""


def test_one_file_has_every_reach():
    reach = re.compile(
        r"numba\.(core|extending)|(from|import) llvmlite|_nrt|pipeline_class|\.stats\.cache|\._cache = _"
    )
    paths = [path for package in ("ode", "abm", "experiments") for path in (ROOT / package).rglob("*.py")]
    assert [path.name for path in paths if reach.search(path.read_text("utf-8"))] == ["numba_internals.py"]


@pytest.mark.smoke
def test_the_check_passes_on_this_numba():
    numba_internals.check()
    assert python("-c", f"import numba; numba.__version__ = '9.0.0'{NOTED}").split() == ["32"]


@pytest.mark.slow
def test_a_newer_numba_that_fails_only_when_it_compiles_is_noticed(tmp_path):
    newer = "import numba.core.cgutils as c, numba; numba.__version__ = '9.0.0'; del c.voidptr_t"
    assert python("-c", newer + NOTED, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["1", "slow-numba"]


@pytest.mark.slow
def test_public_numba_alone_gives_the_same_runs():
    without = "import numba.core.caching as c; del c.IndexDataCacheFile"
    noted, found = python("-c", without + NOTED + RUNS).splitlines()
    assert noted.split() == ["1", "slow-numba"]
    assert found.startswith("True")
    assert found == python("-c", RUNS).strip()
