"""Integrating samples over each period, by the trapezoid rule with Gregory's correction at the ends.

With two intervals that is Simpson's rule. The correction is also kept, as a generous measure of the error.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ode.arrays import Floats, Ints

Stretch = tuple[float, float, int]  # a start, a spacing and a number of intervals; it has one sample more


def weights(stretches: Sequence[Stretch], starts: Floats) -> tuple[slice, sparse.csr_array]:
    """Return which periods the stretches fill, and the matrix from their samples to the integrals and errors.

    The stretches follow each other with no gap, and `starts` are the times at which the periods begin.
    """
    begin, spacing, intervals = (np.array(column) for column in zip(*stretches, strict=True))
    stretch = np.repeat(np.arange(len(begin)), intervals)
    left, width = np.arange(len(stretch)) + stretch, spacing[stretch]
    position = np.arange(len(stretch)) - (np.cumsum(intervals) - intervals)[stretch]
    period = np.searchsorted(starts, begin[stretch] + (position + 0.5) * width, "right") - 1
    row, count = period - period[0], np.bincount(period - period[0])
    last = np.cumsum(count) - 1
    first, shape = last + 1 - count, (len(count), left[-1] + 2)

    def matrix(rows: Ints, at: Ints, on_left: Floats, on_right: Floats) -> sparse.csr_array:
        entries = (np.append(on_left, on_right), (np.tile(rows, 2), np.append(left[at], left[at] + 1)))
        return sparse.csr_array(entries, shape=shape)

    def slope(at: Ints, factor: Floats) -> sparse.csr_array:
        return matrix(row[first], at, -factor / width[at], factor / width[at])

    mean = np.bincount(row, width) / count
    factor = np.where(count > 1, mean**2 / 12 * count / np.maximum(count - 1, 1), 0)
    correction = slope(first, factor) - slope(last, factor)
    # A lone interval shows no curvature, so twice that towards a neighbour stands in; or else its own slope.
    lone, other = (count == 1) * mean**2, np.where(first + 1 < len(row), first + 1, np.maximum(first - 1, 0))

    error = correction + (
        slope(first, lone / 6) - slope(other, lone / 6) if len(row) > 1 else slope(first, lone / 2)
    )
    integral = matrix(row, np.arange(len(row)), width / 2, width / 2) + correction
    return slice(period[0], period[-1] + 1), sparse.vstack([integral, error], format="csr")
