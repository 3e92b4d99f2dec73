"""Where moves between groups and places lead."""

import numpy as np

from ode.arrays import Ints
from ode.errors import InputError, listed, unknown
from ode.schema.parts import Move
from ode.tables.strata import Strata


def route_of(move: Move, strata: Strata) -> Ints:
    """Return, by cell, the cell that a move leads to. A cell that it does not leave has its own number."""
    names = {*move.source, *move.target}
    known = [name for each in (strata.groups, strata.places) if len(each) > 1 for name in each]
    for name in (name for name in (*move.source, *move.target) if name not in known):
        raise InputError(f"{unknown('group or place', name, known)} Between compartments, use [[flows]].")
    axes = [axis for axis, each in enumerate((strata.groups, strata.places)) if names <= set(each)]
    if len(axes) != 1:
        problem = (
            "name groups and places alike. Rename one" if axes else "mix groups with places. Use two moves"
        )
        raise InputError(f"{listed(sorted(names))} {problem}.")
    number = {name: index for index, name in enumerate((strata.groups, strata.places)[axes[0]])}
    ends = [np.arange(size) for size in strata.shape]
    ends[axes[0]][[number[name] for name in move.source]] = [number[name] for name in move.target]
    return np.asarray(np.add.outer(ends[0] * strata.shape[1], ends[1]).ravel())
