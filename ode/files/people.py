"""Tables with a row for each person, from a file, a data frame or a graph's nodes."""

import io
import itertools
import numbers
import re
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ode.arrays import Ints
from ode.errors import InputError, quoted
from ode.files.headings import candidates
from ode.files.numbers import is_number
from ode.files.sheet import Row, Sheet, plain

ATTRIBUTES = ("group", "place", "compartment")
_ROWS_AT_ONCE = 100_000
_MOST_COLUMNS = 100
_NO_WHOLE_NUMBER = re.compile(r"\n(?!(?:0|-?[1-9][0-9]{0,17})[,\n]|\Z)")
_WHOLE_FLOAT = re.compile(r"-?[0-9]{1,15}\.0+")


class Listing(str):
    """Such a table, as the CSV text that a scenario stores. It may know the file and line of each row."""

    file = ""
    lines: Ints | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame, file: object = "", lines: Ints | None = None) -> "Listing":
        """Return the listing of a frame that has an `id`."""
        frame = frame[["id", *frame.columns.drop("id")]]
        listing = cls(frame.to_csv(index=False, lineterminator="\n"))
        listing.file, listing.lines = str(file), lines
        return listing

    def __getstate__(self) -> dict[str, Any]:
        return {"file": self.file, "lines": self.lines}

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The table, indexed by id. The ids are whole numbers if all are, and the rest are categories."""
        whole = self.startswith(("id,", "id\n")) and not _NO_WHOLE_NUMBER.search(self)
        try:
            header = pd.read_csv(io.StringIO(self[:1_000_000]), nrows=0).columns
            kinds = dict.fromkeys(header, str) | {"id": np.int64 if whole else str}
            frame = pd.read_csv(io.BytesIO(self.encode()), dtype=kinds, keep_default_na=False, na_values=[""])
            frame = frame.set_index("id").astype("category")
        except (ValueError, KeyError):
            raise InputError('its table must be CSV text with a column "id". Or give a "file".') from None
        if frame.index.hasnans:
            raise InputError(f"{self.where(frame.index.isna().argmax())}: the id is missing. Give one.")
        if frame.index.has_duplicates:
            row = frame.index.duplicated().argmax()
            first = self._line((frame.index == frame.index[row]).argmax())
            problem = f"the id {quoted(frame.index[row])} is repeated, from {first}"
            raise InputError(f"{self.where(row)}: {problem}. Give each person one row.")
        return frame

    def where(self, row: Any) -> str:
        """Say where a row was written."""
        return f"{self.file}, {self._line(row)}" if self.file else self._line(row)

    def _line(self, row: Any) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def rows_of(self, others: "Listing") -> Ints:
        """Return the row here of each of some other people, who must all have one."""
        ids, wanted = self.frame.index, others.frame.index
        if ids.dtype != wanted.dtype:
            ids, wanted = ids.astype(str), wanted.astype(str)
        if ((rows := ids.get_indexer(wanted)) < 0).any():
            where, name = others.where(rows.argmin()), quoted(wanted[rows.argmin()])
            raise InputError(f"{where}: unknown id {name}. Add that person to {self.file or '[people]'}.")
        return np.asarray(rows)


def as_listing(value: Any) -> Listing:
    """Return stored text as a listing."""
    if not isinstance(value, str):
        raise InputError(f"expected CSV text, not {quoted(value)}.")
    return value if isinstance(value, Listing) else Listing(value)


def everyone(people: Listing | None, nodes: Sequence[Listing]) -> Listing | None:
    """Return the `people`, or else all who are in any layer's `nodes`, with whatever each says of them."""
    given = nodes if people is None else [people, *(x for x in nodes if len(x.frame.columns))]
    if len(given) < 2:
        return next(iter(given), None)
    for each in nodes if people else ():
        people.rows_of(each)  # type: ignore[union-attr]
    rows = pd.concat([each.frame.astype(object).rename(index=str) for each in given])
    by_id = rows.groupby(level=0, sort=False)
    for name in rows.columns:
        if (values := by_id[name].nunique()).max() > 1:
            raise InputError(f"person {quoted(values.idxmax())} is given more than one {quoted(name)}.")
    return Listing.of(by_id.first().reset_index())


def by_column(rows: Iterable[Row], width: int) -> tuple[Ints, list[pd.Categorical]]:
    """Return the rows' lines and first columns. Only a few rows are held at once."""
    lines, pieces, rest = [], [], iter(rows)
    while chunk := list(itertools.islice(rest, _ROWS_AT_ONCE)):
        lines.append(np.array([line for line, _ in chunk]))
        columns = itertools.zip_longest([""] * width, *(cells[:width] for _, cells in chunk), fillvalue="")
        pieces.append([_categories(column[1:]) for column in columns])
    if not lines:
        raise InputError("the file has no rows under its header.")
    return np.concatenate(lines), [pd.api.types.union_categoricals(x) for x in zip(*pieces, strict=True)]


def _categories(texts: Sequence[str]) -> pd.Categorical:
    """A column with gaps is often saved with 12.0 for 12."""
    if ".0" in "".join(texts):
        texts = [x.partition(".")[0] if _WHOLE_FLOAT.fullmatch(x) else x for x in texts]
    codes, labels = pd.factorize(np.array(texts, object))
    return pd.Categorical.from_codes(codes, pd.Index(labels, object))


def people_from_file(path: Path, columns: str | None = None, **how: str) -> Listing:
    """Read a table under a header that has `id`, or else with the given `columns`."""
    sheet = Sheet(path, **how, holding="id", of_people=True)
    head = next((x for x in candidates(sheet) if "id" in map(plain, x.cells)), None)
    if head is None and not columns:
        raise InputError(
            'it has no column "id". Call one so in its header. If it has no header, name the columns in '
            'order, as in columns = "id group".'
        )
    names = _headings(columns.split() if columns else head.cells)  # type: ignore[union-attr]
    rows = itertools.islice(sheet, len(head.above) + 1 if head else 0, None)
    lines, (*values, beyond) = by_column(rows, len(names) + 1)
    if (beyond != "").any():
        raise InputError(f"line {lines[(beyond != '').argmax()]} has more cells than there are columns.")
    frame = pd.DataFrame({name: x for name, x in zip(names, values, strict=True) if name})
    first, *others = frame["id"].iloc[:1_000]
    if head is None and others and not is_number(first) and all(map(is_number, others)):
        frame, lines = frame[1:], lines[1:]  # a word above numbers is a heading
    return Listing.of(frame, path, lines)


def _headings(written: Iterable[Any]) -> list[str]:
    """Return the columns' names, with ours spelt in our way. One that is to be skipped has none."""
    spellings = {"-": "", **{name: name for name in ("id", *ATTRIBUTES)}}
    names = [spellings.get(plain(name), name) for name in map(str, written)]
    if len(names) > _MOST_COLUMNS:
        raise InputError(f"{len(names):,} columns are over the limit of {_MOST_COLUMNS}. Keep those you use.")
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"{names.count(name)} columns are called {quoted(name)}. Rename all but one.")
    if "id" not in names:
        raise InputError('it has no column "id". Add one.')
    return names


def people_from_frame(frame: pd.DataFrame) -> Listing:
    """Take a frame that has an `id`, as a column or as its index."""
    frame = frame.reset_index() if plain(str(frame.index.name)) == "id" else frame
    return Listing.of(frame.set_axis(_headings(frame.columns), axis=1).convert_dtypes())


def people_from_graph(graph: Any, attributes: Collection[str]) -> Listing:
    """Take a NetworkX graph's nodes, with these attributes where they are words or numbers."""
    rows = [
        {str(k): x for k, x in own.items() if isinstance(x, str | numbers.Real) and k in attributes}
        | {"id": str(node)}
        for node, own in graph.nodes(data=True)
    ]
    return Listing.of(pd.DataFrame(rows or {"id": []}).convert_dtypes())
