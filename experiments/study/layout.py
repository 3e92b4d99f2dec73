"""The order of an experiment's report, and of the index: the question, the answer, and then the evidence."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import pandas as pd

from experiments.report.page import Page
from experiments.report.wording import shown
from experiments.study import THEMES
from experiments.study.findings import Finding
from experiments.study.study import Study

_VERDICTS = ("reproduced", "corrected", "not checkable", "holds", "failed")
_KEY = (
    "Measured is the ODE's value where there is one, and otherwise the runs'. Expected is our prediction, "
    "or an independent solver's value, good to its last digit. Printed is a paper's claim. Runs gives the "
    "stochastic runs' mean with its 95% interval; a finding fails if that mean is over 4.5 standard errors "
    "from the ODE."
)
QUICK = "This was run at quick sizes, so its figures are rougher than those of a full run."


def tally(findings: Sequence[Finding]) -> str:
    """Return the number of findings with each verdict."""
    counts = Counter(finding.verdict for finding in findings)
    return ", ".join(f"{verdict}: {counts[verdict]}" for verdict in _VERDICTS if counts[verdict])


def doubt(findings: Sequence[Finding]) -> str:
    """Return a warning if any finding has failed."""
    failed = sum(finding.verdict == "failed" for finding in findings)
    words = f"{failed} of the {len(findings)} checks FAILED, so read those before you rely on this answer."
    return words if failed else ""


def _readable(findings: Sequence[Finding]) -> pd.DataFrame:
    table = pd.DataFrame(findings, columns=Finding._fields)
    table["measured"] = [shown(finding.measured, 5) for finding in findings]
    table["runs"] = [
        shown(row.agents, 5)
        and f"{shown(row.agents, 5)} ({shown(row.agents_low, 5)} to {shown(row.agents_high, 5)})"
        for row in findings
    ]
    table["expected"] = table["expected"].where(table["expected"] != table["printed"], "")
    table = table[["finding", "verdict", "printed", "expected", "measured", "runs", "note"]]
    return table.loc[:, (table != "").any()]


def _add_answer(page: Page, study: Study) -> None:
    if study.conclusion:
        page.verdict(study.conclusion)
    if warning := doubt(study.findings):
        page.alarm(warning)


def write_report(study: Study, method: Sequence[str]) -> None:
    """Put a script's answer and its figure before all else that it added, and its checks after."""
    lead = study.lead
    body, study.blocks = [block for block in study.blocks if block is not lead], []
    _add_answer(study, study)
    study.blocks += [lead] if lead else []
    study.heading("What was run")
    study.text(*method, *[QUICK] * study.conditions.quick)
    if study.inputs:
        values = ", ".join(f"{key} = {shown(value)}" for key, value in study.inputs.items())
        study.text(f"These values are assumed, and --set replaces them: {values}.")
    if body and body[0][0] != "heading":
        study.heading("More results")
    study.blocks += body
    study.heading("Checks")
    used = set(re.findall(r"\w+", " ".join(f"{x.finding} {x.note}" for x in study.findings)))
    with study.folded(f"Every check ({tally(study.findings)})", opened=bool(doubt(study.findings))):
        if symbols := [f"{name}: {words}" for name, words in study.symbols if name in used]:
            study.text(f"{'. '.join(symbols)}.")
        study.table(None, _readable(study.findings), _KEY)
    if study.ensembles:
        study.text("ensembles.csv lists each ensemble's scenario file, engine and seed.")
    study.text(*study.credits)
    study.save()


def write_index(page: Page, questions: Mapping[str, str], outcomes: Mapping[str, Study | str]) -> None:
    """Give each experiment's question and answer, by theme; or else why it was skipped."""
    studies = [study for study in outcomes.values() if isinstance(study, Study)]
    findings = [finding for study in studies for finding in study.findings]
    page.text(
        "Each question leads to its full report. Every figure in these answers was computed in this run.",
        *[QUICK] * any(study.conditions.quick for study in studies),
    )
    if failing := [study.name for study in studies if doubt(study.findings)]:
        page.alarm(f"Checks FAILED in: {', '.join(failing)}.")
    if skipped := [name for name, study in outcomes.items() if isinstance(study, str)]:
        page.text(f"For want of their data, these were skipped: {', '.join(skipped)}.")
    for theme, names in THEMES.items():
        for number, name in enumerate(name for name in names if name in outcomes):
            if not number:
                page.heading(theme)
            study = outcomes[name]
            page.heading(questions[name], f"{name}/report.html" * isinstance(study, Study), level=3)
            if isinstance(study, str):
                page.text(f"{name} was {study}")
                continue
            _add_answer(page, study)
            if study.lead:
                with page.folded("The figure"):
                    page.blocks.append(study.lead)
    page.heading("Checks")
    page.text(f"findings.csv has all {len(findings)} checks ({tally(findings)}).")
    if disputed := [finding for finding in findings if finding.verdict in ("corrected", "failed")]:
        table = _readable(disputed)
        table.insert(0, "experiment", [finding.experiment for finding in disputed])
        with page.folded("The claims that were corrected, and any check that failed", opened=bool(failing)):
            page.table(None, table, _KEY)
    page.save("index.html")
