"""The report of a contrast."""

from __future__ import annotations

from typing import TYPE_CHECKING

from abm.classes.runs import class_records, classes_in
from experiments.report.answers import contrast_answers
from experiments.report.figures import plot_arms
from experiments.report.folder import Folder
from experiments.report.page import Page
from experiments.report.pages import how_run

if TYPE_CHECKING:
    import abm
    import ode

_PAIRED = "Each person has the same luck in every scenario."
_SEEDED = "The scenarios' runs have the same seeds, but people's luck differs between them."


def _classes(result: ode.Result) -> str:
    return ", ".join(f"{100 * x.share:.4g}% {x.name}" for x in classes_in(result)[0]) or "none"


def how_contrasted(found: abm.Contrast) -> str:
    """Return sentences on the engine, and on what the scenarios' runs share."""
    words = how_run(base := found.results["base"])
    classes = {name: _classes(result) for name, result in found.results.items()}
    if len(set(classes.values())) > 1:
        words += f" Agent classes: {'; '.join(f'{own} in {name}' for name, own in classes.items())}."
    if base.engine == "ode":
        return words
    pairing = _PAIRED if found.paired else _SEEDED
    return (
        f"{words} {pairing} The pairing gain is the factor by which that cut the variance. Intervals are 95%."
    )


def write_contrast(folder: Folder, found: abm.Contrast) -> None:
    """Write a contrast's report, figure, table and scenarios."""
    folder.describe(base := found.results["base"])
    folder.details["scenarios"] = {
        name: folder.scenario(result.scenario, f"other-{number}" if number else "scenario")
        for number, (name, result) in enumerate(found.results.items())
    }
    for name, result in found.results.items():
        if classes := class_records(result):
            folder.details.setdefault("classes_by_scenario", {})[name] = classes
    page = Page(folder, f"{base.scenario.name}: what do the other scenarios change?")
    for words in contrast_answers(found):
        page.verdict(words)
    page.figure("contrast", plot_arms(found.results))
    page.text(how_contrasted(found))
    page.table("contrast", found.table, "Means over the runs. The peak is that of all the infected together.")
    page.save()
