"""Keeping chains between rounds, so that the same call can carry on after an interruption.

The store holds `chains.npz`: its `format`, the work's `fingerprint`, and the fields of `Chains`.
"""

from typing import Any

import numpy as np

from abm.filtering.chains import Chains
from abm.store import CHAINS, CHAINS_FILE, Store
from ode.errors import InputError

_FORMAT = 1


def load_chains(store: Store, fingerprint: str) -> Chains | None:
    """Return the chains so far, if there are any."""
    if not store.saved(CHAINS):
        return None
    try:
        with (store.path / CHAINS_FILE).open("rb") as file, np.load(file) as saved:
            known, same = saved["format"] <= _FORMAT, str(saved["fingerprint"]) == fingerprint
            chains = Chains(
                saved["points"], saved["latest"], int(saved["particles"]), float(saved["variance"])
            )
    except Exception:  # a damaged archive fails in many ways
        known = False
    if not known:
        raise InputError(f"{store} is damaged, or is from a later epitwin. {store.afresh(CHAINS)}")
    if not same:
        raise InputError(
            f"{store} holds chains for a different scenario, reports, seed or settings. "
            f"Repeat the earlier command to resume them. {store.afresh(CHAINS)}"
        )
    store.claim(CHAINS_FILE)
    return chains


def save_chains(store: Store, fingerprint: str, chains: Chains) -> None:
    """Replace the saved chains."""
    arrays: dict[str, Any] = {"format": _FORMAT, "fingerprint": fingerprint, **chains._asdict()}
    with store.replacing(CHAINS_FILE) as file:
        np.savez(file, allow_pickle=False, **arrays)
