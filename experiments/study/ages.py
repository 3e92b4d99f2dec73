"""Real age structures for an experiment's scenario."""

from collections.abc import Iterator

import numpy as np

import ode
from experiments.data.catalogue import FATALITY, age_structure
from experiments.study.study import Study
from ode.errors import located
from ode.files.grids import Grid

_AGES = [*(f"{age}-{age + 4}" for age in range(0, 80, 5)), "80-83", "84+"]


def real_ages(study: Study, base: ode.Scenario) -> Iterator[tuple[str, ode.Scenario]]:
    """Yield Japan and the US if the data folder has their files. Mean contacts stay as in the base.

    The base is SIIR. Contacts are from Mistry et al. (2021), and fatality from O'Driscoll et al. (2020).
    """
    for name, country in (("Japan", "Japan"), ("US", "United_States")):
        if not (paths := study.optional_data(f"{name}'s age structure", *age_structure(country), FATALITY)):
            continue
        contacts, sizes, fatality = paths
        with located(str(fatality)):
            percent = Grid.read(fatality).column("both_m")[1]
        files = {"names": _AGES, "shares": str(sizes), "contacts": str(contacts), "balance": True}
        groups = base.replace(groups=files).to_dict()["groups"]
        matrix = np.array(groups["contacts"])
        groups["contacts"] = matrix / (groups["shares"] @ matrix.sum(axis=1))
        groups["parameters"] = {"fatal": np.append(percent, percent[-1]) / 100 / base.value("symptomatic")}
        yield name, base.replace(groups=groups)
