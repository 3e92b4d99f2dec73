"""Telling the steps whose order can change nothing.

A step that uses only its own agent's stored attributes and the model's counts, which are held while agents
act, neither sees nor affects another. Such steps are run in the order of memory, which is twice as quick.
"""

import dis
import functools
import itertools
from types import CodeType, FunctionType

from abm.agents.cohort import Cohort

_OWN = {"susceptibility", "infectiousness", "multipliers", "state", "group", "place", "days_in_state"}
_HELD = ("share", "count", "day")
_REACHING_OUT = ("GLOBAL", "DEREF", "NAME", "IMPORT", "MAKE_FUNCTION")


def acts_alone(cohort: Cohort) -> bool:
    """Say whether a class's `step` plainly keeps to its own agent. In doubt, it does not."""
    step = cohort.kind.step
    if not isinstance(step, FunctionType) or step.__defaults__ or step.__kwdefaults__:
        return False
    numbers = {name for name, column in cohort.columns.items() if column.dtype != object}
    return (used := _attributes(step.__code__)) is not None and used <= _OWN | numbers


@functools.lru_cache(256)
def _attributes(code: CodeType) -> set[str] | None:
    """Return the attributes that some code uses, but for the held counts; or `None` if it reaches further."""
    used = set()
    for before, step in itertools.pairwise(dis.get_instructions(code)):
        if any(word in step.opname for word in _REACHING_OUT):
            return None
        if before.opcode in dis.hasname and before.argval == "model":
            if step.opname not in ("LOAD_ATTR", "LOAD_METHOD") or step.argval not in _HELD:
                return None
        elif step.opcode in dis.hasname and step.argval != "model":
            used.add(step.argval)
    return used
