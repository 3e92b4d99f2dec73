"""Real age groups for SIIR: contacts from Mistry et al. (2021), fatality from O'Driscoll et al. (2020)."""

from collections.abc import Iterator

import numpy as np

import ode
from experiments.data.catalogue import FATALITY, age_structure
from experiments.data.fetch import UnavailableError
from experiments.study.study import Study
from ode.errors import located, warn
from ode.files.grids import Grid

AGES = [*(f"{age}-{age + 4}" for age in range(0, 80, 5)), "80-83", "84+"]


def real_ages(study: Study, base: ode.Scenario) -> Iterator[tuple[str, ode.Scenario]]:
    """Yield Japan and the US if the data folder has their files. Mean contacts stay as in the base."""
    if study.conditions.data is None:
        study.text("Give --data to add the real age structures of Japan and the US.")
        return
    for name, country in (("Japan", "Japan"), ("US", "United_States")):
        try:
            contacts, sizes, fatality = map(study.data, (*age_structure(country), FATALITY))
        except UnavailableError as error:
            warn(note := f"{name}'s age structure is left out: {error}")
            study.text(note)
            continue
        with located(str(fatality)):
            percent = Grid.read(fatality).column("both_m")[1]
        files = {"names": AGES, "shares": str(sizes), "contacts": str(contacts), "balance": True}
        groups = base.replace(groups=files).to_dict()["groups"]
        matrix = np.array(groups["contacts"])
        groups["contacts"] = matrix / (groups["shares"] @ matrix.sum(axis=1))
        groups["parameters"] = {"fatal": np.append(percent, percent[-1]) / 100 / base.value("symptomatic")}
        yield name, base.replace(groups=groups)
