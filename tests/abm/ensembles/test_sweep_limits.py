"""A sweep that is too large is refused with its size, and with a size that would do."""

import pytest

import abm
import ode
from abm.ensembles.sweep import read_points


def test_a_grid_is_refused_before_it_is_built():
    with pytest.raises(
        ode.InputError, match=r"sweep would have .* 1,000,000,000,000 of beta times 2 of gamma"
    ):
        abm.sweep(ode.load("sir"), {"beta": range(10**12), "gamma": [1, 2]})


def test_one_long_axis_is_named(cli):
    assert "0:1:1e6, the number of points in the sweep" in cli("sweep", "sir", "--vary", "beta=0:1:1e6")[2]


@pytest.mark.parametrize("samples", [20_000, 1_000_000])
def test_the_samples_that_are_advised_are_within_the_limit(samples):
    with pytest.raises(ode.InputError, match="16384"):
        abm.sensitivity(ode.load("sir"), {"beta": (0.1, 1), "gamma": (0.1, 1)}, "R", samples=samples)


def test_an_empty_first_cell_is_not_blamed_on_the_header_alone(tmp_path):
    (path := tmp_path / "a.csv").write_text("beta,gamma\n,0.1\n0.5,0.2\n")
    with pytest.raises(ode.InputError, match="a number in every cell"):
        read_points(path)
