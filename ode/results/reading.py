"""Opening the folder that `run` or `compare` wrote."""

import hashlib
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ode.arrays import Floats
from ode.errors import InputError, located, quietly, quoted, warn, whole_number
from ode.files.numbers import parse_numbers
from ode.files.sheet import Sheet, cell, inert, position
from ode.files.text import MAX_DATA_BYTES, read_text
from ode.results.places import ARRIVAL_COLUMNS, PlaceRuns, place_record
from ode.results.result import STATISTICS, Batch, Result, variables_by
from ode.results.store import RunStore
from ode.scenario.loading import load
from ode.scenario.scenario import Scenario, tables_of

RECORD = "run.json"  # says how a folder's files were made, and holds a digest of each
RECORD_FORMAT = 1
_NUMBERS_AT_A_TIME = 1_000_000
_AGAIN = "Put the original back, or run the command again."


def digest_of(path: Path) -> str | None:
    """Return a file's SHA-256, or `None` if there is no such file."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class _Folder:
    """The files that a record lists. Any others there are left from another command, or are the user's."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_dir():
            raise InputError("there is no such folder. Give the --out of epitwin run or epitwin compare.")
        if not (path / RECORD).is_file():
            unfinished = (path / ".checkpoint" / "checkpoint.json").is_file()
            raise InputError(
                "its command did not finish. Run the same command again, which resumes it."
                if unfinished
                else f"it has no {RECORD}. Give the --out of epitwin run or epitwin compare."
            )
        with located(RECORD):
            text = read_text(path / RECORD, MAX_DATA_BYTES)
        try:
            self.record: dict[str, Any] = json.loads(text)
            later, command = self.record["format"] > RECORD_FORMAT, self.record["command"]
            self.files = dict(self.record["files"])
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{RECORD} is damaged, or is not epitwin's. {_AGAIN}") from None
        self.model = None if self.record.get("model") is None else str(self.record["model"])
        if later:
            raise InputError("a later epitwin wrote it. Upgrade epitwin.")
        if command not in ("run", "compare"):
            raise InputError(
                f"the command {quoted(command)} wrote it, and only run and compare write a result. Open its "
                "CSV files with pandas, and its scenario with ode.load()."
            )

    def is_untouched(self, name: str) -> bool:
        """Say whether a file is as it was written, and warn if it is not."""
        if (digest := digest_of(self.path / name)) is None:
            raise InputError(f"{name} is missing. {_AGAIN}")
        if digest != self.files.get(name):
            text = f"{self.path / name} has changed since epitwin wrote it, and is read as it now stands."
            warn("changed-file", text)
        return bool(digest == self.files.get(name))

    def scenario(self) -> Scenario:
        """Return what was run. It has a number in its name if the user's own scenario.toml was in the way."""
        name = next((x for x in self.files if re.fullmatch(r"scenario(-\d+)?\.toml", x)), "scenario.toml")
        self.is_untouched(name)
        with quietly():  # the command gave its notes
            return load(self.path / name)

    def pieces(self, name: str, texts: Sequence[str], numbers: Sequence[str], rows: int) -> Iterator[Any]:
        """Yield some columns of a table, so many rows at a time; or all at once if it was saved anew."""
        untouched, path = self.is_untouched(name), self.path / name
        with located(name):
            if not untouched:
                yield _as_users_save(path, texts, numbers)
                return
            kinds = dict.fromkeys(texts, str) | {inert(x): float for x in numbers}
            options = {"keep_default_na": False, "na_values": {inert(x): [""] for x in numbers}}
            try:
                with pd.read_csv(path, usecols=list(kinds), dtype=kinds, chunksize=rows, **options) as reader:
                    yield from (piece[list(kinds)].set_axis([*texts, *numbers], axis=1) for piece in reader)
            except ValueError:
                raise InputError(f"its columns are not those of the scenario. {_AGAIN}") from None

    def table(self, name: str, texts: Sequence[str], numbers: Sequence[str]) -> pd.DataFrame:
        """Return some columns of a table."""
        return pd.concat(self.pieces(name, texts, numbers, _NUMBERS_AT_A_TIME), ignore_index=True)


def _as_users_save(path: Path, texts: Sequence[str], numbers: Sequence[str]) -> pd.DataFrame:
    """Read a table in any encoding, and with any delimiter and decimal mark."""
    rows = (sheet := Sheet(path)).whole()
    top = next((n for n, (_, cells) in enumerate(rows) if numbers[0] in map(str.casefold, cells)), 0)
    header, body = [_as_named(name) for name in rows[top][1]], rows[top + 1 :]
    table: dict[str, Any] = {x: [cell(cells, position(header, x)) for _, cells in body] for x in texts}
    columns = [position(header, name.strip()) for name in numbers]
    values = parse_numbers([(line, cell(cells, x)) for x in columns for line, cells in body], sheet.delimiter)
    return pd.DataFrame(table | dict(zip(numbers, np.reshape(values, (len(numbers), -1)), strict=True)))


def _as_named(text: str) -> str:
    """Undo `inert`."""
    return text[1:] if inert(text[1:]) == text else text


def _arranged(
    name: str, table: pd.DataFrame, axes: Mapping[str, Sequence[Any]], columns: Sequence[str], blanks: bool
) -> Floats:
    """Return a table's columns by column and by these axes, whatever the order of its rows.

    `blanks` allows empty cells, for what a user's model did not count.
    """
    shape, places = [len(labels) for labels in axes.values()], []
    for key, labels in axes.items():
        known = {label: number for number, label in enumerate(labels)}
        known = {x.strip(): n for x, n in known.items() if isinstance(x, str)} | known
        places.append(table[key].map({inert(x): n for x, n in known.items()} | known).to_numpy(float))
    values = np.full((len(columns), *shape), np.inf) if len(table) == math.prod(shape) else None
    if values is not None and not np.isnan(places).any():
        values[(slice(None), *np.array(places, int))] = table[list(columns)].to_numpy(float).T
    if values is None or np.isinf(values).any() or (np.isnan(values).any() and not blanks):
        raise InputError(f"{name} lacks one full row for each {' and '.join(axes)} of the run. {_AGAIN}")
    return values


def _runs(folder: _Folder, scenario: Scenario, replicates: int) -> Iterator[Batch]:
    days, variables, first = range(scenario.days + 1), scenario.variables, 0
    rows = len(days) * max(1, _NUMBERS_AT_A_TIME // (len(days) * len(variables)))
    for piece in folder.pieces("runs.csv", [], ["replicate", "day", *variables], rows):
        runs = range(first, first := min(first + max(len(piece) // len(days), 1), replicates))
        values = _arranged("runs.csv", piece, {"replicate": runs, "day": days}, variables, bool(folder.model))
        yield Batch(np.moveaxis(values, 0, -1), {})
    if first != replicates:
        raise InputError(f"runs.csv has {first:,} of the {replicates:,} runs. {_AGAIN}")


class _Saved(Result):
    """A result from a folder, which may hold only the summary of its runs."""

    _saved_arrivals: Floats | None = None

    def __init__(self, folder: _Folder) -> None:
        record, scenario = folder.record, folder.scenario()
        with located(RECORD):
            count = whole_number("replicates", record.get("replicates"), 1)
        axes = {"day": range(scenario.days + 1), "variable": scenario.variables}
        summary = folder.table("summary.csv", ["variable"], ["day", *STATISTICS])
        statistics = _arranged("summary.csv", summary, axes, STATISTICS, bool(folder.model))
        has_runs = count > 1 and "runs.csv" in folder.files and (folder.path / "runs.csv").exists()
        lone = [Batch(statistics[:1], {})] * (count == 1)
        how = {"seed": record.get("seed"), "step": record.get("step"), "releases": record.get("releases", ())}
        runs = _runs(folder, scenario, count) if has_runs else lone
        super().__init__(scenario, str(record.get("engine")), runs, model=folder.model, **how)
        self._source, self._exposure, self.replicates = folder.path, None, count
        self._lost, self._classes = "runs.csv" in folder.files, record.get("classes")
        if not has_runs:
            vars(self)["_statistics"] = statistics
        for kind in ("class", "group", "place", "layer"):
            if f"by_{kind}.csv" in folder.files:
                self._read_breakdown(folder, kind)
        if "collected.csv" in folder.files:
            self._read_collected(folder)
        if "place" in self._parts:
            self._read_places(folder)

    def _read_places(self, folder: _Folder) -> None:
        """Take a lone run's places from their means, or else the table of arrivals."""
        self._places, axes = None, {"place": self._labels["place"]}
        self._lacks_places = (
            f"{folder.path} does not hold each run's cases by place, and this needs them. Repeat the runs "
            f"with abm.simulate, and seed={self.seed}."
        )
        if self.replicates == 1:
            self._places = PlaceRuns(self.scenario.days, len(axes["place"]))
            self._places.append(place_record(tables_of(self.scenario), self._parts["place"][0]))
        elif "arrivals.csv" in folder.files and (folder.path / "arrivals.csv").exists():
            table = folder.table("arrivals.csv", ["place"], ARRIVAL_COLUMNS)
            self._saved_arrivals = _arranged("arrivals.csv", table, axes, ARRIVAL_COLUMNS, blanks=True)

    def _arrivals(self, threshold: float) -> Floats:
        saved = self._saved_arrivals
        return saved if saved is not None and threshold == 1 else super()._arrivals(threshold)

    def _read_collected(self, folder: _Folder) -> None:
        names, days = folder.record.get("reporters"), range(self.scenario.days + 1)
        if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
            raise InputError(f'the "reporters" in {RECORD} are damaged. {_AGAIN}')
        table = folder.table("collected.csv", [], ["replicate", "day", *names])
        axes = {"replicate": range(self.replicates), "day": days}
        values = _arranged("collected.csv", table, axes, names, blanks=False)
        self._reporters, self._collected = tuple(names), RunStore(len(days), len(names))
        self._collected.append(np.moveaxis(values, 0, -1))

    def _read_breakdown(self, folder: _Folder, kind: str) -> None:
        scenario, name = self.scenario, f"by_{kind}.csv"
        table = folder.table(name, [kind, "variable"], ["day", "mean", "sd"])
        if kind == "class":
            self._labels[kind] = tuple(table[kind].unique())
        variables = variables_by(scenario, kind)
        axes = {"day": range(scenario.days + 1), kind: self._labels[kind], "variable": variables}
        mean, sd = _arranged(name, table, axes, ["mean", "sd"], bool(folder.model))
        self._parts[kind] = moments = np.zeros((2, *mean.shape[:2], len(scenario.variables)))
        moments[..., np.isin(scenario.variables, variables)] = mean, sd**2 * max(self.replicates - 1, 1)

    def _runs(self) -> RunStore:
        if self._store.runs:
            return self._store
        cause = "has lost its runs.csv" if self._lost else "holds only the summary of its runs"
        raise InputError(
            f"{self._source} {cause}, and this needs each run. Run the command again with --save-runs, and "
            f"with --seed {self.seed} for the same runs. Without that, there are mean, sd, summary and by()."
        )


def saved_classes(result: Result) -> object:
    """Return what a folder's record says of its runs' agent classes, which only `abm` understands."""
    return result._classes if isinstance(result, _Saved) else None  # noqa: SLF001


def read_result(folder: str | PathLike[str]) -> Result:
    """Open the folder that `epitwin run` or `epitwin compare` wrote, in this release or an earlier one.

    `mean`, `sd`, `summary` and `by` always work. Whatever needs each of several runs (`runs`, `iter_runs`,
    `values`, `final`, `abm.died_out` and `abm.compare`) works if the command had `--save-runs`, and otherwise
    raises an `InputError` that says so. `arrivals` works for a threshold of 1. A file that has changed since
    it was written gives a warning.

    Args:
        folder: The command's `--out`.

    Returns:
        The runs. For a comparison those are not the ODE, and `solve(result.scenario, whole_people=True)`
        gives their ODE. `abm.compare` can set their mean against the ODE, and against that of their
        classes, but cannot check their flows, which needs more than the folder holds.
    """
    if not isinstance(folder, str | PathLike):
        raise InputError(f"expected the path of a folder, not {quoted(folder)}.")
    path = Path(folder)
    with located(str(path)):
        if path.is_file():
            raise InputError(f"this is a file. Give its folder, {quoted(path.parent)}.")
        return _Saved(_Folder(path))
