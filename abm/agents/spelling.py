"""Noticing an attribute that is one slip away from a name that the model reads."""

import difflib

from ode.errors import warn

# How alike a name must be. `on_remove` and `n_moves` are no slips.
_LIKENESS = {
    **dict.fromkeys(("susceptibility", "infectiousness", "multipliers", "step_every", "step_all"), 0.85),
    **dict.fromkeys(("state", "group", "place"), 0.88),
    "on_move": 0.92,
}


def warn_if_misspelt(kind: type, name: str) -> None:
    """Warn if an attribute of a class, or of one of its agents, looks misspelt."""
    for meant, likeness in _LIKENESS.items():
        on_purpose = (
            name in (meant, f"{meant}s") or f"_{meant}" in name or f"{meant}_" in name
        )  # as in old_state
        if not on_purpose and difflib.get_close_matches(name.lower(), [meant], 1, likeness):
            warn(f"{kind.__name__}.{name} means nothing to the model. Did you mean {meant}?")
