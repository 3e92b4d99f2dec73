"""Ctrl-C comes out as `KeyboardInterrupt`, wherever it falls."""

import json
import sys
from collections import defaultdict

import numpy as np
import pytest

import abm
from abm.filtering.particles import Particles
from ode.scenario.scenario import tables_of
from tests.helpers import flow, model, python, sir


def raised_on_interrupts(job):
    """Run a job once for each call in it, interrupting that call. Return the calls, by what came out.

    Compiled code that calls back into Python may put an error of its own in the interrupt's place.
    """

    def site(frame):
        return frame.f_code, frame.f_back.f_code, frame.f_back.f_lasti

    def traced(trace):
        before = sys.gettrace()
        sys.settrace(trace)
        try:
            job()
        finally:
            sys.settrace(before)

    def interrupt(frame, *_):
        if site(frame) == chosen:
            raise KeyboardInterrupt

    sites, raised = {}, defaultdict(list)
    job()  # which loads and compiles
    traced(lambda frame, *_: sites.setdefault(site(frame)))
    for chosen in sites:
        try:
            traced(interrupt)
        except (KeyboardInterrupt, Exception) as error:
            raised[type(error).__name__].append(f"{chosen[0].co_name} from {chosen[1].co_name}")
    return raised


def agents():
    abm.Model(sir(population=100, days=1)).result()


def particles_with_a_live_rate_and_a_trigger():
    scenario = model(
        "S I",
        [flow("S", "I", "k * I", name="infection")],
        days=2,
        initial={"I": 10},
        parameters={"k": 0.001},
        triggers=[{"name": "alarm", "watch": "infection", "above": 10, "set": {"k": 0}}],
    )
    Particles(tables_of(scenario), 16, 2, np.random.default_rng(1)).run(2)


@pytest.mark.slow
@pytest.mark.parametrize("job", ["agents", "particles_with_a_live_rate_and_a_trigger"])
def test_ctrl_c_in_any_call_becomes_no_other_error(job):
    """In a process of its own, which so many interrupts may leave untidy."""
    code = (
        "import json; from tests.abm.test_interrupts import *\n"
        f"print(json.dumps(raised_on_interrupts({job})))"
    )
    raised = json.loads(python("-c", code))
    assert len(raised.pop("KeyboardInterrupt")) > 500
    assert not raised


@pytest.mark.slow
def test_ctrl_c_at_any_moment_stops_the_agents_cleanly():
    code = (
        "import abm, signal; from tests.helpers import sir\n"
        "signal.signal(signal.SIGALRM, signal.default_int_handler)\n"
        "abm.Model(sir(days=1)).result()\n"
        "for moment in range(200):\n"
        "    model = abm.Model(sir(population=1000, days=100))\n"
        "    try:\n"
        "        signal.setitimer(signal.ITIMER_REAL, 0.002 + moment * 1e-5)\n"
        "        model.result()\n"
        "    except KeyboardInterrupt: print('stopped')"
    )
    assert python("-c", code).count("stopped") > 100  # Python drops one that is heard in a finaliser
