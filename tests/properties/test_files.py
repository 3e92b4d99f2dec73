"""A known series, written in random layouts, calendars and encodings, comes back or is asked about."""

import csv
import datetime
import io
import random
import re

import pytest

import ode

DAY = datetime.timedelta(1)
FORMATS = {"%Y-%m-%d": None, "%d/%m/%Y": "dmy", "%m/%d/%Y": "mdy", "%d.%m.%Y": "dmy", "%d %b %Y": None}


def month_end(year, month):
    return datetime.date(year + month // 12, month % 12 + 1, 1) - DAY


def periods_and_cells(rng):
    """Return each period's first and last day, the time's columns and their cells, and the facts."""
    count, unit = rng.randint(4, 30), rng.choice(["day", "mmwr", "iso", "month", "year"])
    day = datetime.date(rng.randint(1990, 2024), rng.randint(1, 12), rng.randint(1, 28))
    if unit == "day":
        periods = [(day + n * DAY,) * 2 for n in range(count)]
    elif unit in ("mmwr", "iso"):
        day -= (day.weekday() + (unit == "mmwr")) * DAY
        periods = [(day + 7 * n * DAY, day + (7 * n + 6) * DAY) for n in range(count)]
    else:
        size = 1 if unit == "month" else 12
        months = range(day.month * (size == 1), size * count + day.month * (size == 1), size)
        periods = [(month_end(day.year, n) + DAY, month_end(day.year, n + size)) for n in months]
    form = rng.choice(list(FORMATS))
    facts = {"date_order": FORMATS[form]}
    ways = [
        (["date"], lambda _, last: [last.strftime(form)], {}),
        (["date"], lambda _, last: [(last - datetime.date(1899, 12, 30)).days], {}),
        (["start date", "end date"], lambda *ends: [each.strftime(form) for each in ends], {}),
    ]
    if unit in ("mmwr", "iso"):

        def week(first):  # a week is of the year that has its fourth day
            middle = first + 3 * DAY
            return middle.year, (middle.timetuple().tm_yday + 6) // 7

        facts["weeks"] = unit
        ways += [
            (["week beginning"], lambda first, _: [first.strftime(form)], {}),
            (["Year", "Week"], lambda first, _: week(first), {}),
            (["epiweek"], lambda first, _: ["{}{:02}".format(*week(first))], {}),
            (["semana"], lambda first, _: [f"SE {week(first)[1]:02}"], {"year": week(day)[0]}),
        ] * 2
        ways += [(["week"], lambda first, _: ["{}-W{:02}".format(*week(first))], {})] * (unit == "iso")
    elif unit == "month":
        ways += [
            (["date"], lambda first, _: [first.strftime(form)], {"period_start": True}),
            (["period"], lambda first, _: [first.strftime("%B %Y")], {}),
            (["month"], lambda first, _: [first.strftime("%Y-%m")], {}),
            (["year", "month"], lambda first, _: [first.year, first.month], {}),
        ]
    elif unit == "year":
        ways += [(["year"], lambda first, _: [first.year], {})] * 3
    names, cells, more = rng.choice(ways)
    return periods, names, [list(map(str, cells(*each))) for each in periods], facts | more


def written(rng):
    """Return a file, the options that ask for a series in it, the facts about it, and that series."""
    periods, names, cells, facts = periods_and_cells(rng)
    places = ["Zürich", "São Tomé", "North"][: rng.randint(1, 3)]
    counts = {place: [rng.choice([0, rng.randint(1, 5000)]) for _ in periods] for place in places}
    counts[places[0]][0] = counts[places[0]][1] = counts[places[0]][-1] = rng.randint(1, 9)
    total = [sum(each) for each in zip(*counts.values(), strict=True)]
    summed, shape = (
        rng.random() < 0.5,
        rng.choice(["long", "sparse", "merged", "columns", "wide", "line list"]),
    )
    truth, options = (total, {"sum_regions": True}) if summed else (counts[places[0]], {"region": places[0]})
    if len(places) > 1 and rng.random() < 0.4 and shape in ("long", "wide"):
        counts["Total"] = total
    delimiter = rng.choice(",;\t")
    facts["decimal"], group = (",", ".") if delimiter == ";" else (".", ",")
    spell = rng.choice([str, lambda value: f"{value:,}".replace(",", group)])
    if shape == "wide" and len(names) == 1 and names[0] != "week beginning":
        rows = [["place", *(each[0] for each in cells)], *([x, *map(spell, counts[x])] for x in counts)]
        options = {"column": "place", **options} if summed else {"column": places[0]}
    elif shape == "columns":
        body = [[*time, *(spell(counts[x][n]) for x in counts)] for n, time in enumerate(cells)]
        rows, options, truth = [[*names, *counts], *body], {"column": places[0]}, counts[places[0]]
    elif shape == "line list" and periods[0][0] == periods[0][1] and len(names) == 1:
        truth = [value % 10 for value in counts[places[0]]]
        body = [time for time, value in zip(cells, truth, strict=True) for _ in range(value)]
        rows, options = [["id", "onset"], *([n + 1, *x] for n, x in enumerate(body))], {"column": "onset"}
        facts["count_rows"] = True
    else:
        body = [
            [x * (shape != "merged" or not n), *time, spell(counts[x][n])]
            for x in counts
            for n, time in enumerate(cells)
            if counts[x][n] or shape != "sparse"
        ]
        if shape != "merged" and "year" not in facts:
            body = rng.choice([body, body[::-1], rng.sample(body, len(body))])
        rows, options = [["region", *names, "cases"], *body], {"column": "cases", **options}
        options |= {"absent": "zero"} if shape == "sparse" else {}
    text = io.StringIO()
    title = [["Weekly report"], []] * (rng.random() < 0.3)
    csv.writer(text, delimiter=delimiter, lineterminator=rng.choice(["\n", "\r\n"])).writerows(title + rows)
    data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return (
        data,
        options,
        facts,
        [(last, (last - first).days + 1, x) for (first, last), x in zip(periods, truth, strict=True)],
    )


def answers(message, facts):
    names = map("".join, re.findall(r'(\w+)=|"(\w+)"', message))
    return {name: facts[name] for name in names if facts.get(name)}


@pytest.mark.scenarios(10)
def test_a_series_comes_back_with_no_options_but_those_that_are_asked_for(tmp_path, seed):
    for case in range(40 * seed, 40 * seed + 40):
        data, options, facts, truth = written(random.Random(case))
        (path := tmp_path / f"{case}.csv").write_bytes(data)
        while True:
            try:
                found = ode.read_reports(path, **options)
                message = " ".join(found.notes)
            except ode.InputError as error:
                found, message = None, str(error)
            if (more := options | answers(message, facts)) == options:
                break
            options = more
        assert found, message
        assert [(day.date(), row.days, row.value) for day, row in found.table.iterrows()] == truth, path
