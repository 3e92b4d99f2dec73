"""Names for array types, and what NumPy does not do safely with them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Array = NDArray[Any]


def distinct_rows(rows: Array) -> Array:
    """Return a table's rows in order, each once.

    So does `np.unique(rows, axis=0)`, but a Ctrl-C that falls inside it can come out as a `TypeError`.
    """
    ordered = rows[np.lexsort(rows.T[::-1])] if rows.size else rows
    first = np.ones(len(rows), bool)
    first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    return ordered[first]
