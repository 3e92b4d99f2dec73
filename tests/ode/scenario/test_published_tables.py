"""Published tables of ages, contacts, places and commuters give their true values."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import ode
from tests.helpers import sir

BINS, WOMEN = [0, 20, 65], "wpp2019_popF_subset.txt"


@pytest.fixture
def file(real_data):
    return lambda name, **options: {"file": str(real_data / name), **options}


@pytest.mark.parametrize(
    ("name", "asked", "options", "shares"),
    [
        ("wpp2019_popage_total2020.csv", "where", {"column": "United Kingdom"}, (0.2311, 0.5824, 0.1865)),
        (WOMEN, "column", {"column": "2020", "where": {"name": "Kenya"}}, (0.4908, 0.4803, 0.0289)),
        (WOMEN, "column", {"column": "2020", "where": {"name": "Japan"}}, (0.1612, 0.5258, 0.3129)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*header of years")
def test_ages(file, name, asked, options, shares):
    with pytest.raises(ode.InputError, match=f"{asked} ="):
        sir(groups={"shares": file(name, bins=BINS)})
    assert sir(groups={"shares": file(name, bins=BINS, **options)}).groups.shares == pytest.approx(
        shares, abs=5e-5
    )


def test_a_year_alone_does_not_add_up_countries(file):
    with pytest.raises(ode.InputError, match=r"Kenya, Japan, United Kingdom. Choose with where = { name"):
        sir(groups={"shares": file(WOMEN, bins=BINS, column="2020")})


@pytest.mark.filterwarnings("ignore:.*reciprocal")
def test_matrices(file):
    def contacts(name, count):
        groups = {
            "names": [f"g{n}" for n in range(count)],
            "shares": [1 / count] * count,
            "contacts": file(name),
        }
        return np.array(sir(groups=groups).groups.contacts)

    assert contacts("prem2021_GBR_all_writecsv.csv", 16)[:2, :2].flat[:3] == pytest.approx(
        [2.95985, 1.3244, 0.70262]
    )
    assert contacts("polymod_uk_matrix.csv", 4)[0, :2] == pytest.approx([1.9158, 1.6], abs=5e-5)


@pytest.mark.parametrize(
    ("ages", "own", "matrix", "asked"),
    [
        ("epydemix_Japan_age_distribution.csv", {}, "prem2017_Japan_contacts_matrix_all.csv", {"ages": 5}),
        ("epydemix_United_States_age_distribution.csv", {}, "prem2021_GBR_all_writecsv.csv", {"ages": 5}),
        (
            "mistry2021_Japan_age_distribution_18.csv",
            {"ages": [*range(0, 85, 5), 84]},
            "mistry2021_Japan_M_overall_contact_matrix_18.csv",
            {},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*reciprocal")
def test_binning_keeps_the_contacts_between_groups(file, real_data, ages, own, matrix, asked):
    with pytest.raises(ode.InputError, match="ages = "):
        sir(groups={"shares": file(ages, bins=BINS), "contacts": file(matrix)})
    groups = sir(groups={"shares": file(ages, bins=BINS, **own), "contacts": file(matrix, **asked)}).groups
    people = pd.read_csv(real_data / ages, header=None if own else 0).iloc[:, 1].to_numpy()
    people = people if own else np.add.reduceat(people, range(0, 80, 5))
    labelled = {"index_col": 0} if "GBR" in matrix else {"header": None}
    meetings = people[:, None] / people.sum() * pd.read_csv(real_data / matrix, **labelled).to_numpy()
    expected = np.add.reduceat(np.add.reduceat(meetings, [0, 4, 13]), [0, 4, 13], axis=1)
    assert np.allclose(np.array(groups.shares)[:, None] * groups.contacts, expected)


@pytest.mark.parametrize(
    ("name", "options", "count", "last"),
    [
        ("ifr_odriscoll_table_s3.csv", {"column": "both_m"}, 17, 8.292),
        ("ifr_brazeau_table_2.csv", {"column": "ifr_m"}, 19, 17.37),
        ("severity_age_specific_params_Imperial.csv", {"column": "p_hosp_inf"}, 17, 0.18),
        ("ifr_verity_levin.csv", {"column": "ifr_percent", "where": {"study": "Levin"}}, 7, 28.3),
    ],
)
def test_parameters_by_age(file, name, options, count, last):
    groups = {"names": [f"g{n}" for n in range(count)], "shares": [1 / count] * count}
    assert (
        sir(groups=groups | {"parameters": {"gamma": file(name, **options)}}).groups.parameters["gamma"][-1]
        == last
    )


def test_places(file):
    with pytest.warns(ode.InputWarning, match='"US", about equals all others'):
        states = sir(population=None, places={"shares": file("flusight_locations.csv", column="population")})
    assert (states.population, len(states.places.names)) == (343_314_283, 52)
    with pytest.raises(ode.InputError, match=r"where = { year"):
        sir(places={"shares": file("he2010_demography.csv", column="pop")})
    towns = sir(
        population=None, places={"shares": file("he2010_demography.csv", column="pop", where={"year": 1950})}
    )
    assert towns.places.shares[towns.places.names.index("London")] * towns.population == pytest.approx(
        3_389_620
    )


def test_commuters(file):
    with pytest.warns(ode.InputWarning, match="-8, 888888888"):
        places = {
            "shares": file("ons_regions_population_derived.csv"),
            "travel": file("ons_ODWP01EW_RGN.csv"),
        }
        england = sir(population=None, places=places)
    assert england.population == 48_566_381
    assert england.places.travel["E12000001"]["E12000002"] == pytest.approx(0.00043415, abs=5e-9)
    places = {
        "shares": file("us_geodata_2019_statelevel.csv"),
        "travel": file("us_mobility_2011-2015_statelevel.csv"),
    }
    states = sir(population=None, places=places)
    away = [
        share * (1 - states.places.travel[x][x])
        for x, share in zip(states.places.names, states.places.shares, strict=True)
    ]
    assert (states.population, 3 * sum(away) * states.population) == pytest.approx((324_697_795, 10_661_932))


@pytest.mark.parametrize(
    ("name", "options", "people", "pairs"),
    [
        ("mers_korea_2015_contacts.csv", {}, 97, 98),
        ("haslemere_Kissler_DataS1_subset.csv", {"columns": "t i j -"}, 412, 2019),
        ("sociopatterns_workplace_InVS_tij.dat", {}, 92, 755),
        ("sociopatterns_workplace_InVS15_tij.dat.gz", {}, 217, 4274),
    ],
)
def test_contacts_between_people(file, name, options, people, pairs):
    if options:
        with pytest.raises(ode.InputError, match=options["columns"]):
            sir(population=None, network=file(name))
    with nullcontext() if "mers" in name else pytest.warns(ode.InputWarning, match="its times are left out"):
        scenario = sir(population=None, network=file(name, **options))
    assert (scenario.population, scenario.network.edges.count("\n")) == (people, pairs)
