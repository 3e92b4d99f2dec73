"""The ODE and the theory that a run is shown against."""

from collections.abc import Sequence

import numpy as np

import ode
from abm.classes.grouping import grouping
from abm.classes.profile import Profile
from ode.arrays import Floats
from ode.mean_field.solver import omissions, reference
from ode.results.result import part_means
from ode.scenario.scenario import tables_of


class Baseline:
    """That of the classes as groups if they can be groups, and otherwise that of the plain scenario.

    Attributes:
        names: The classes' names; none for a run without classes.
        has_classes: Whether the ODE and the theory allow for the classes.
        obstacle: Why they do not, if there are classes.
        omissions: What else the ODE leaves out, as sentences.
    """

    def __init__(self, scenario: ode.Scenario, profiles: Sequence[Profile]) -> None:
        grouped = grouping(scenario, profiles) if profiles else ""
        self._profiles, self.names = profiles, [each.name for each in profiles]
        self.has_classes = not isinstance(grouped, str)
        solved, self.obstacle = (scenario, grouped) if isinstance(grouped, str) else (grouped, "")
        self.theory, self.curves = ode.analyse(solved), reference(solved, whole=True)
        self.omissions = omissions(tables_of(solved))

    @property
    def question(self) -> str:
        """The figure's title."""
        if self.obstacle:
            return "What do the classes change?"
        return f"Do the agents follow {'the ODE of their classes' if self.has_classes else 'their ODE'}?"

    @property
    def label(self) -> str:
        """What a legend calls the ODE."""
        return "The classes' ODE" if self.has_classes else "ODE without classes" if self.obstacle else "ODE"

    @property
    def note(self) -> str:
        """The classes with their shares, and which ODE is shown."""
        if not self.names:
            return ""
        shares = ", ".join(f"{each.name} {100 * each.share:.4g}%" for each in self._profiles)
        whose = "those of the classes' own ODE, as their factors are fixed"
        if self.obstacle:
            whose = f"those of the scenario without classes. The classes have no ODE, as {self.obstacle}"
        return f"Classes: {shares}. The dashed lines, the band, R0 and the chance of fading out are {whose}."

    def by_group(self) -> Floats:
        """Return the ODE by day, group of the plain scenario, and variable."""
        parts = part_means(self.curves, "group")
        classes = len(self.names) if self.has_classes else 1
        return np.asarray(parts.reshape(len(parts), -1, classes, parts.shape[2]).sum(axis=2))
