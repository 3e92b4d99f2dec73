"""`analyse` prints each quantity when it has it, and does no slow work that nobody asked for."""

import pytest
import typer

import ode
from experiments.report.theory import theory_lines
from ode.theory import analysis, long_run
from tests.helpers import python, sir


def test_r0_is_printed_before_any_slow_work_begins(cli, monkeypatch):
    events = []
    monkeypatch.setattr(typer, "echo", lambda line, **_: events.append(line))

    def watch(module, name):
        work = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *x: events.append(name) or work(*x))

    slow = {"epidemic_end": long_run, "along_ode": analysis, "expansion": analysis, "equilibria": long_run}
    for name, module in slow.items():
        watch(module, name)
    assert cli("analyse", "sir", "--days", 20)[0] == 0
    order = ["R0 (", "epidemic_end", "Final size", "along_ode", "Rt", "expansion", "Widest", "equilibria"]
    firsts = [[event.startswith(words) for event in events].index(True) for words in order]
    assert firsts == sorted(firsts)


def test_rt_is_worked_out_only_for_the_days_that_are_printed():
    lockdown = {"name": "lockdown", "watch": "I", "above": 5000, "below": 2000, "set": {"beta": 0.05}}
    theory = ode.analyse(sir(triggers=[lockdown]))
    printed = dict(theory_lines(theory))["Rt"]
    assert "rt" not in vars(theory)
    assert printed == ", ".join(f"{theory.rt[day]:.3g} on day {day}" for day in range(0, 81, 20))


def test_the_spread_in_a_long_run_with_seasons_is_on_request(monkeypatch):
    monkeypatch.setattr(analysis, "expansion", lambda _: pytest.fail("nobody asked for it"))
    theory = ode.analyse(sir(days=2000, seasons=[{"parameter": "beta", "amplitude": 0.1}]))
    assert "--json" in dict(theory_lines(theory))["Widest spread between runs (sd)"]


@pytest.mark.slow
def test_the_theory_s_words_need_no_plotting_and_no_engine():
    code = "import sys, experiments.cli, experiments.report.theory; print(*sys.modules)"
    loaded = python("-c", code).split()  # `abm` itself is only a list of names
    assert [name for name in loaded if name.startswith(("matplotlib", "numba", "abm."))] == []
