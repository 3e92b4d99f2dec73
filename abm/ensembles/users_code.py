"""The user's own code in an ensemble: agent classes, which may differ by scenario, a model, and reporters.

Mesa is slow to import, so that waits until there is some such code, or a run on `mesa`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from abm.classes.grouping import grouping
from abm.classes.profile import Profile, check_profiles
from ode.errors import InputError, Notes, quietly, quoted
from ode.scenario.scenario import Scenario, tables_of

if TYPE_CHECKING:
    from abm.agents.person import Person
    from abm.agents.replicate import ModelSpec


class UsersCode:
    """Checks the options `model` and `reporters`, and each scenario's `agents`.

    Attributes:
        profiles: By scenario, what its classes set.
        model: The name of the class that runs in place of `abm.Model`, if one does.
        reporters: By name.
        needs_mesa: Whether there is a model or a reporter.
        moves_its_own_agents: Whether the model is no subclass of `abm.Model`.
        notes: What the checks found, for a `Plan` to warn of.
    """

    def __init__(self, options: Mapping[str, Any], agents: Sequence[Any]) -> None:
        self._step, self._kind, self.model = options.get("step"), options.get("model"), None
        if not isinstance(reporters := options.get("reporters") or {}, Mapping):
            raise InputError(f"reporters must be a dict of functions by name, not {quoted(reporters)}.")
        self.reporters = dict(reporters)
        self._shares: list[dict[type[Person], float]] = []
        self.profiles: list[tuple[Profile, ...]] = []
        self.needs_mesa = self._kind is not None or bool(self.reporters)
        self.moves_its_own_agents = False
        with quietly() as notes:
            for number, each in enumerate(agents):
                if not number or each is not agents[number - 1]:
                    shares, profiles = _checked(each)
                self._shares.append(shares)
                self.profiles.append(profiles)
            if self.needs_mesa:
                spec = self.spec(next((number for number, shares in enumerate(self._shares) if shares), 0))
                spec.check()
                self.model, self.moves_its_own_agents = spec.how()["model"], not spec.is_ours
        self.notes = Notes(notes)

    def spec(self, index: int) -> ModelSpec:
        """Return how to build one scenario's Mesa models."""
        from abm.agents.model import Model
        from abm.agents.replicate import ModelSpec

        kind = Model if self._kind is None else self._kind
        return ModelSpec(kind, self._shares[index] or None, self.reporters, self._step)

    def classes(self) -> list[type]:
        """Return the agent classes of all scenarios, and any model."""
        agents: dict[type, None] = {kind: None for shares in self._shares for kind in shares}
        return [*agents, *([self._kind] if self.model and self._kind else [])]

    def names(self) -> tuple[object, ...]:
        """Return what a checkpoint's fingerprint has of all this: the first classes, and then any more."""
        first, *others = ([(x.__qualname__, share) for x, share in each.items()] for each in self._shares)
        more = {
            "agents": others if any(each != first for each in others) else None,
            "model": self.model and (self.model, self._step),
            "reporters": list(self.reporters),
        }
        return (first, more) if any(more.values()) else (first,)

    def digests(self) -> tuple[str, str] | None:
        """Return the digests by which a checkpoint notices an edit, if there is any code."""
        if not (self.classes() or self.reporters):
            return None
        from abm.agents.digest import digests

        return digests(self.classes(), self.reporters)


def suit_events(scenarios: list[Scenario], code: UsersCode) -> bool:
    """Say whether the user's code, if any, is only agent classes that can run as groups."""
    with_classes = [pair for pair in zip(scenarios, code.profiles, strict=True) if pair[1]]
    with quietly():  # the plan gives the notes
        for scenario, profiles in with_classes:
            check_profiles(tables_of(scenario), profiles)
        return not (code.needs_mesa or any(isinstance(grouping(*pair), str) for pair in with_classes))


def _checked(agents: Any) -> tuple[dict[type[Person], float], tuple[Profile, ...]]:
    if agents is None:
        return {}, ()
    from abm.agents.profiles import class_shares, profiles_of

    return (shares := class_shares(agents)), profiles_of(shares)
