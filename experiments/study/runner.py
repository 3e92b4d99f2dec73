"""Running experiment scripts, and writing their reports: the question, the answer, and then the evidence."""

import importlib
import re
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import ModuleType

import pandas as pd

from experiments.data.fetch import UnavailableError
from experiments.report.folder import Folder
from experiments.report.page import Page
from experiments.report.wording import shown
from experiments.study import EXPERIMENTS, GENERAL, THEMES
from experiments.study.conditions import Conditions, assumptions_of, setting_for
from experiments.study.findings import Finding
from experiments.study.study import Study
from ode.errors import InputError, require_known, whole_number

Say = Callable[..., None]  # prints paragraphs
_VERDICTS = ("reproduced", "corrected", "not checkable", "holds", "left out", "failed")
_KEY = (
    "Measured is the ODE's value where there is one, and otherwise the runs'. Expected is our prediction, "
    "or an independent solver's value, good to its last digit. Printed is a paper's claim. Runs gives the "
    "stochastic runs' mean with its 95% interval; a finding fails if that mean is over 4.5 standard errors "
    "from the ODE."
)
_QUICK = "This was run at quick sizes, so its figures are rougher than those of a full run."


def run_experiments(
    name: str, path: Path, conditions: Conditions, say: Say, own: ModuleType | None = None
) -> bool:
    """Run one experiment or `all`, and say whether no finding failed. `own` is a script that runs itself."""
    if own is None:
        require_known("experiment", [name], (*EXPERIMENTS, "all"))
    whole_number("the seed", conditions.seed, 0)
    if conditions.data is not None and not conditions.data.is_dir():
        raise InputError(f"{conditions.data} is not a folder. Check --data and EPITWIN_DATA.")
    names = EXPERIMENTS if (every := name == "all" and own is None) else (name,)
    scripts = {each: own or importlib.import_module(f"experiments.{each}") for each in names}
    if conditions.own_model and (every or not hasattr(scripts[name], "SCENARIO")):
        remedy = "Give it a SCENARIO." if own else f"These take them: {', '.join(GENERAL)}."
        raise InputError(
            f"{name} has its own models, and takes no --scenario, --agents, --population or --days. {remedy}"
        )
    if every:
        require_known(
            "assumption", conditions.inputs, (x for s in scripts.values() for x in assumptions_of(s))
        )
        findings = _run_all(scripts, path, conditions, say)
    else:
        findings = _run(name, scripts[name], path, conditions, say, alone=True).findings
    say(f"Report: {path / ('index.html' if every else 'report.html')}")
    return all(finding.verdict != "failed" for finding in findings)


def _paragraphs(script: ModuleType) -> list[str]:
    """Return a script's docstring, whose first line is its question, and the rest says what is run."""
    return [" ".join(part.replace("`", "").split()) for part in (script.__doc__ or "").split("\n\n")]


def _run(
    name: str, script: ModuleType, path: Path, conditions: Conditions, say: Say, alone: bool = False
) -> Study:
    started, (question, *method) = time.perf_counter(), _paragraphs(script)
    setting = setting_for(script, conditions, alone)
    with Folder(path, f"experiment {name}") as folder:
        study = Study(folder, name, question.rstrip("."), conditions, setting)
        script.run(study)
        _write_report(study, method)
        folder.csv("findings.csv", pd.DataFrame(study.findings, columns=Finding._fields))
        folder.csv("ensembles.csv", pd.DataFrame(study.ensembles))
        folder.details |= {"seed": conditions.seed, "quick": conditions.quick, "assumptions": study.inputs}
    failures = [
        f"FAILED: {row.finding}: expected {row.expected}, measured {shown(row.measured, 6)}. {row.note}"
        for row in study.findings
        if row.verdict == "failed"
    ]
    checks = f"{name} took {time.perf_counter() - started:.0f} s, with its checks ({_tally(study.findings)})."
    notes = *setting.notes, _left_out(study), _QUICK * conditions.quick, _failed(study.findings)
    say(*filter(None, [question, study.conclusion, *notes]))
    say(*failures, checks, *study.credits)
    return study


def _run_all(scripts: dict[str, ModuleType], path: Path, conditions: Conditions, say: Say) -> list[Finding]:
    questions = {name: _paragraphs(script)[0] for name, script in scripts.items()}
    outcomes: dict[str, Study | str] = {}
    findings, rows = [], []
    with Folder(path, "experiment all") as folder:
        for name, script in scripts.items():
            try:
                outcomes[name] = study = _run(name, script, path / name, conditions, say)
                findings += study.findings
                rows.append((name, questions[name], _tally(study.findings), study.conclusion))
            except UnavailableError as error:
                outcomes[name] = f"skipped: {error}"
                rows.append((name, questions[name], f"skipped: {error}", ""))
                say(f"{name} {outcomes[name]}")
            say("")
        _write_index(Page(folder, "What the experiments find"), questions, outcomes, findings)
        folder.csv(
            "experiments.csv", pd.DataFrame(rows, columns=["experiment", "subject", "findings", "answer"])
        )
        folder.csv("findings.csv", pd.DataFrame(findings, columns=Finding._fields))
        folder.details |= {"seed": conditions.seed, "quick": conditions.quick}
    return findings


def _tally(findings: Sequence[Finding]) -> str:
    """Return the number of findings with each verdict."""
    counts = Counter(finding.verdict for finding in findings)
    return ", ".join(f"{verdict}: {counts[verdict]}" for verdict in _VERDICTS if counts[verdict]) or "none"


def _failed(findings: Sequence[Finding]) -> str:
    """Return a sentence on the findings that failed, if any did."""
    failed = sum(finding.verdict == "failed" for finding in findings)
    words = f"{failed} of the {len(findings)} checks FAILED, so read those before you rely on this answer."
    return words if failed else ""


def _left_out(study: Study) -> str:
    """Return a sentence on the checks and parts that are only for the default values, if any were skipped."""
    checks = sum(finding.verdict == "left out" for finding in study.findings)
    parts = [f"{checks} of the checks in findings.csv"] * bool(checks) + study.left_out
    return f"These are for the default values, and are left out: {'; '.join(parts)}." * bool(parts)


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


def _write_report(study: Study, method: Sequence[str]) -> None:
    """Put a script's answer and its figure before all else that it added, and its checks after."""
    lead = study.lead
    body, study.blocks = [block for block in study.blocks if block is not lead], []
    study.verdict(study.conclusion)
    study.alarm(_failed(study.findings))
    study.blocks += [lead] if lead else []
    study.heading("What was run")
    study.text(
        *method, *filter(None, [*study.setting.notes, _left_out(study), _QUICK * study.conditions.quick])
    )
    if study.inputs:
        values = ", ".join(f"{key} = {shown(value)}" for key, value in study.inputs.items())
        study.text(f"These values are assumed, and --set replaces them: {values}.")
    if body and body[0][0] != "heading":
        study.heading("More results")
    study.blocks += body
    study.heading("Checks")
    used = set(re.findall(r"\w+", " ".join(f"{x.finding} {x.note}" for x in study.findings)))
    with study.folded(f"Every check ({_tally(study.findings)})", opened=bool(_failed(study.findings))):
        if symbols := [f"{name}: {words}" for name, words in study.symbols if name in used]:
            study.text(f"{'. '.join(symbols)}.")
        study.table(None, _readable(study.findings), _KEY)
    if study.ensembles:
        study.text("ensembles.csv lists each ensemble's scenario file, engine and seed.")
    study.text(*study.credits)
    study.save()


def _add_outcome(page: Page, name: str, question: str, study: Study | str) -> None:
    if isinstance(study, str):
        page.heading(question, level=3)
        page.text(f"{name} was {study}")
        return
    page.heading(question, f"{name}/report.html", level=3)
    page.verdict(study.conclusion)
    page.alarm(_failed(study.findings))
    if study.lead:
        with page.folded("The figure"):
            page.blocks.append(study.lead)


def _write_index(
    page: Page, questions: Mapping[str, str], outcomes: Mapping[str, Study | str], findings: Sequence[Finding]
) -> None:
    """Give each experiment's question and answer, by theme; or else why it was skipped."""
    studies = [study for study in outcomes.values() if isinstance(study, Study)]
    page.text(
        "Each question leads to its full report. Every figure in these answers was computed in this run.",
        *[_QUICK] * any(study.conditions.quick for study in studies),
    )
    if failing := [study.name for study in studies if _failed(study.findings)]:
        page.alarm(f"Checks FAILED in: {', '.join(failing)}.")
    if skipped := [name for name, study in outcomes.items() if isinstance(study, str)]:
        page.text(f"For want of their data, these were skipped: {', '.join(skipped)}.")
    for theme, names in THEMES.items():
        if present := [name for name in names if name in outcomes]:
            page.heading(theme)
        for name in present:
            _add_outcome(page, name, questions[name], outcomes[name])
    page.heading("Checks")
    page.text(f"findings.csv has all {len(findings)} checks ({_tally(findings)}).")
    if disputed := [finding for finding in findings if finding.verdict in ("corrected", "failed")]:
        table = _readable(disputed)
        table.insert(0, "experiment", [finding.experiment for finding in disputed])
        with page.folded("The claims that were corrected, and any check that failed", opened=bool(failing)):
            page.table(None, table, _KEY)
    page.save("index.html")
