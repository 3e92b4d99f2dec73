"""Helpers for arrays."""

import numpy as np
import pytest

from ode.arrays import distinct_rows


@pytest.mark.parametrize("kind", [bool, int, float])
@pytest.mark.parametrize("shape", [(0, 3), (1, 3), (4, 0), (9, 1), (60, 3)])
def test_distinct_rows_are_each_row_once_and_in_order(shape, kind):
    rows = np.random.default_rng(1).integers(-1, 2, shape).astype(kind)
    found = distinct_rows(rows)
    assert found.tolist() == [list(row) for row in sorted(set(map(tuple, rows.tolist())))]
    assert (found.dtype, found.shape[1]) == (rows.dtype, shape[1])
