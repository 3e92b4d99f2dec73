import numpy as np
import pytest

import abm
import ode
from experiments import behaviour
from experiments.study.findings import Value
from experiments.study.twins import find_waves

# Short enough that people give up, rest and take care again within 60 days.
BRIEF = {"alarm": 0.004, "protection": 0.8, "stamina_days": 20, "rest_days": 7}
TOWN = behaviour.SIIR.replace(population=20_000, days=60, initial={"I1": 400})


def test_a_ripple_is_no_wave_and_waves_are_numbered_from_the_highest():
    days = np.arange(400)
    bumps = {50: 3, 150: 10, 250: 0.5, 350: 2}
    curve = sum(height * np.exp(-(((days - day) / 20) ** 2)) for day, height in bumps.items())
    waves = find_waves(np.array([0 * curve, curve]))
    assert waves[["run", "wave", "day"]].to_numpy().tolist() == [[1, -1, 50], [1, 0, 150], [1, 1, 350]]
    assert waves["height"].tolist() == pytest.approx([3, 10, 2], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [behaviour.TIRELESS, behaviour.GIVING_UP, behaviour.FADING])
def test_agents_on_workers_follow_the_mean_field_and_not_a_wrong_one(kind):
    agents = behaviour.agent_classes(**BRIEF)[kind]
    runs = abm.simulate(TOWN, engine="mesa", agents=agents, replicates=40, step=1, seed=1, workers=2)

    def agrees(**changes):
        exact = behaviour.mean_field(TOWN, kind, **BRIEF | changes)[:, 0]
        return all(Value(exact[day], runs.values("S")[:, day]).agrees for day in (15, 30, 45, 60))

    assert agrees()
    assert not agrees(protection=0.72)
    if kind != behaviour.TIRELESS:
        assert not agrees(stamina_days=22)


def test_with_no_protection_the_mean_field_is_the_ode():
    path = behaviour.mean_field(TOWN, behaviour.GIVING_UP, **BRIEF | {"protection": 0})
    assert path == pytest.approx(ode.solve(TOWN).mean.to_numpy(), abs=0.01)
