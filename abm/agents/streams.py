"""A model's random streams. They are apart from `model.rng`, so what agents draw changes nobody's fate."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from abm.seeds import resolve_seed
from ode.errors import InputError


class Streams(NamedTuple):
    """One generator for each use."""

    moves: np.random.Generator
    doses: np.random.Generator
    classes: np.random.Generator
    order: np.random.Generator
    noise: np.random.Generator

    @classmethod
    def of(cls, source: int | np.random.Generator) -> "Streams":
        """Return the streams of a seed, or draw them from a generator."""
        entropy = source if isinstance(source, int) else source.integers(2**63, size=4)
        return cls(*map(np.random.default_rng, np.random.SeedSequence(entropy).spawn(len(cls._fields))))

    def restart(self, source: int | np.random.Generator) -> None:
        """Become other streams, in place, since many hold these generators."""
        for mine, new in zip(self, Streams.of(source), strict=True):
            mine.bit_generator.state = new.bit_generator.state


def seed_or_generator(seed: Any, rng: Any) -> int | np.random.Generator:
    """Return what `seed` or Mesa's `rng` stands for. A seed may be text, as from a box of SolaraViz."""
    if seed is not None and rng is not None:
        raise InputError("give either seed or rng, and not both.")
    given = seed if rng is None else rng
    if isinstance(given, str) and given.strip().isdecimal():
        return int(given)
    if given is None or isinstance(given, numbers.Number | str):
        return resolve_seed(given)  # type: ignore[arg-type]
    try:
        return np.random.default_rng(given)
    except (TypeError, ValueError):
        raise InputError(f"the seed must be a whole number or a NumPy generator, not {given!r}.") from None
