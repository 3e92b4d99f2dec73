import numpy as np
import pytest


def pytest_generate_tests(metafunc):
    """Give a test marked `scenarios(n)` the seeds 0 to n - 1, or `--times` as many."""
    if marker := metafunc.definition.get_closest_marker("scenarios"):
        metafunc.parametrize("seed", range(marker.args[0] * metafunc.config.getoption("--times")))


@pytest.fixture
def rng(seed):
    return np.random.default_rng([seed, 1])
