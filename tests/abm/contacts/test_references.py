"""Both engines against exact answers.

The values for homes, workplaces and couples are those of the ODE that follows cliques by their composition,
which is exact for infinitely many people (Ball 1999; House and Keeling 2008; Kubasch 2023).
"""

import functools

import numpy as np
import pytest

import abm
from tests.helpers import BOUND, flow, model, run, score, share_score
from tests.layers import TOWNS, layer, seir, totals_by_layer

both = pytest.mark.parametrize("name", ["events", pytest.param("mesa", marks=pytest.mark.slow)])


@both
@pytest.mark.parametrize("town", TOWNS)
def test_towns_follow_their_exact_ode(name, town):
    beta, layers, by_day, recovered, by_layer = TOWNS[town]
    people = 100_000 if name == "events" else 40_000
    runs = [run(seir(beta, layers, people), name, seed=seed) for seed in range(12 if name == "events" else 8)]
    for day, shares in by_day.items():
        for variable, share in zip("SEI", shares, strict=True):
            assert score([each.values(variable)[0, day] / people for each in runs], share) < BOUND
    ended = [each.final("R")[0] / people for each in runs]
    assert score(ended, recovered) < BOUND < score(ended, 1.03 * recovered)
    for shares, expected in zip(
        np.transpose([totals_by_layer(x) / people for x in runs]), by_layer, strict=True
    ):
        assert score(shares, expected) < BOUND < score(shares, 1.05 * expected)


@both
def test_couples(name):
    flows = [flow("S", "I", 0.1, contact={"I": 1}), flow("I", "S", 0.01)]
    couples = [layer("couple", "partners", mean_degree=0.7, duration=50, most=1)]
    scenario = model("S I", flows, 10_000, 1500, initial={"I": 500}, layers=couples)
    ill = run(scenario, name, 12, **({"step": 1} if name == "mesa" else {})).values("I") / 10_000
    for day, share in ((100, 0.08938), (300, 0.1526), (1500, 0.51103)):
        assert score(ill[:, day], share) < BOUND
    assert score(ill[:, 1500], 1.1 * 0.51103) > BOUND


@pytest.mark.slow
@pytest.mark.parametrize(("name", "runs"), [("events", 3000), ("mesa", 600)])
def test_an_office_replayed(name, runs, real_data):
    flows = [flow("S", "I", 300, contact={"I": 1}), flow("I", "R", 0.5)]
    office = [layer("office", "timed", file=real_data / "sociopatterns_workplace_InVS_tij.dat")]
    scenario = model("S I R", flows, 92, 12, initial={"I": 1}, layers=office)
    ever = 92 - run(scenario, name, runs, **({"step": 1} if name == "mesa" else {})).final("S")
    error = np.hypot(ever.std() / np.sqrt(runs), 0.09)  # the reference is the mean of 20,000 other replays
    assert abs(ever.mean() - 9.87) < BOUND * error < abs(ever.mean() - 1.7 * 9.87)


def final_sizes(size, pair_rate, gamma):
    """Return the chances that 1, 2, … of a home are infected, by following its master equation's jumps."""

    @functools.cache
    def ending(susceptible, ill):
        if not ill or not susceptible:
            return np.eye(size)[size - susceptible - 1]
        onward = pair_rate * susceptible / (pair_rate * susceptible + gamma)
        return onward * ending(susceptible - 1, ill + 1) + (1 - onward) * ending(susceptible, ill - 1)

    return ending(size - 1, 1)


@pytest.mark.parametrize("name", ["events", "mesa"])
@pytest.mark.parametrize(("size", "exponent"), [(2, 1), (4, 1), (5, 0), (6, 0.5)])
def test_homes_final_sizes_match_their_master_equation(name, size, exponent, tmp_path):
    homes = 3000
    rows = (f"{n},{n // size},{'S' if n % size else 'I'}\n" for n in range(homes * size))
    (tmp_path / "people.csv").write_text("id,home,compartment\n" + "".join(rows))
    flows = [flow("S", "I", 0.3, contact={"I": 1}), flow("I", "R", 0.25)]
    keys = {"layers": [layer("home", "cliques", column="home", exponent=exponent)]}
    scenario = model("S I R", flows, homes * size, 90, people={"file": tmp_path / "people.csv"}, **keys)
    people = abm.follow(scenario, engine=name, seed=1, line_list=False).people
    infected = (people["compartment"] != "S").groupby(people.index // size).sum()
    counts, pair_rate = np.bincount(infected, minlength=size + 1)[1:], 0.3 / (size - 1) ** exponent
    assert share_score(counts, homes, final_sizes(size, pair_rate, 0.25)).max() < BOUND
    assert share_score(counts, homes, final_sizes(size, 1.4 * pair_rate, 0.25)).max() > BOUND


@pytest.mark.parametrize("name", ["events", "mesa"])
@pytest.mark.parametrize("repeat", [None, 2])
def test_a_timed_contact_infects_only_while_it_lasts(name, repeat, tmp_path):
    pairs = 5000
    rows = [f"{t} {2 * n} {2 * n + 1}\n" for n in range(pairs) for t in (100_000, 100_060, 100_090, 172_770)]
    (tmp_path / "records.txt").write_text("t i j\n" + "".join(rows))
    people = {"table": "id,compartment\n" + "".join(f"{n},{'SI'[n % 2]}\n" for n in range(2 * pairs))}
    timed = layer("met", "timed", file=tmp_path / "records.txt", record=60, repeat=repeat)
    flows = [flow("S", "I", 200, contact={"I": 1})]
    moves = abm.follow(model("S I", flows, 2 * pairs, 4, people=people, layers=[timed]), engine=name, seed=1)
    seconds = moves.line_list["time"] * 86_400 % (172_800 if repeat else np.inf)
    assert (seconds.between(100_000, 100_150) | seconds.between(172_770, 172_830) | (seconds < 30)).all()
    chance = 1 - np.exp(-200 * 210 * (2 if repeat else 1) / 86_400)
    assert share_score(len(seconds), pairs, chance) < BOUND < share_score(len(seconds), pairs, 1.15 * chance)
