"""London's measles, 1950 to 1963, in the model of He, Ionides and King (2010), with their estimates."""

import numpy as np
import pandas as pd
import pytest

import abm
import ode
from tests.helpers import flow

YEAR, START, DAYS = 365.25, pd.Timestamp("1949-12-30"), 5110
TERMS = ((7, 100), (115, 199), (252, 300), (308, 356))


def london(data):
    people = pd.read_csv(data / "he2010_demography.csv").query("town == 'London'")
    years = 1950 + (np.arange(DAYS) - 2) / YEAR
    day = years % 1 * YEAR
    size = np.interp(years, people["year"], people["pop"])
    born = np.interp(
        years - 4, people["year"] + 0.5, people["births"]
    )  # who are at risk from the age of four
    in_term = np.any([(first <= day) & (day <= last) for first, last in TERMS], axis=0)
    series = {
        "size": size,
        "entering": born
        * ((1 - 0.557) / YEAR + 0.557 * (abs(day - 251) < 0.5)),  # many on the first school day
        "season": np.where(in_term, 1 + 0.554 * 0.2411 / 0.7589, 1 - 0.554),
    }
    onset, recovery = -np.expm1(
        -np.array([28.9, 30.4]) / YEAR
    )  # which give the mean stays of their daily steps
    return ode.Scenario(
        start=START.date(),
        days=DAYS,
        population=round(size[0]),
        compartments=["R", "S", "E", "I"],
        initial={
            name: round(share * size[0])
            for name, share in zip("SEI", (0.0297, 5.17e-5, 5.14e-5), strict=True)
        },
        parameters=dict.fromkeys(series, 1) | {"beta": 56.8 * recovery},
        series=[{"parameter": name, "values": values.tolist()} for name, values in series.items()],
        noise=[{"parameter": "beta", "kind": "white", "sd": 0.0878 * YEAR**0.5}],
        flows=[
            {"name": "entry", "to": "S", "rate": "entering"},
            flow("S", "E", "beta * season * (I + 2.9)^0.976 / size", name="infection"),
            flow("E", "I", onset, name="onset"),
            flow("I", "R", recovery, name="recovery"),
            *({"from": name, "rate": 0.02 / YEAR} for name in "SEI"),
        ],
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*collapsed on 195.-01-02")  # the week after Christmas holds a backlog
def test_the_likelihood_is_the_published_one(real_data):
    cases = ode.read_reports(real_data / "he2010_measles_subset.csv", "cases", region="London")
    seen = {"recovery": cases.between("1950-01-01", "1963-12-31")}
    options = {"noise": "rounded-normal", "scatter": 0.116, "reporting": 0.488, "step": 1}
    found = abm.log_likelihood(london(real_data), seen, particles=4000, seed=1, **options)
    assert found == pytest.approx(-3804.9, abs=5)
