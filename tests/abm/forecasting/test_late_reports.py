"""Reports whose last days are incomplete: the delays, the nowcast, and what they do to Rt."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
import ode
from ode.reports.delays import learnt_completeness
from ode.reports.versions import Versions
from tests.helpers import BOUND, share_score
from tests.reports import TRUTH, dated, estimates, reports

COVID = ode.load("covid").replace(population=5e7)
IN = [0.6, 0.68, 0.76, 0.83, 0.9, 0.95]
GROWTH = 0.03  # a day
RT = (1 + 2 * GROWTH) * (1 + 3 * GROWTH)


def growing(shares=()):
    mean = 150 * np.exp(GROWTH * np.arange(70)) * np.append(np.ones(70 - len(shares)), shares[::-1])
    return dated(np.random.default_rng(1).negative_binomial(400, 400 / (400 + mean)))


def track(seen, **options):
    return abm.track(COVID, {"onset": seen}, **{"seed": 1, "particles": 512} | options)


def with_versions(path, means, shares, every=7, versions=30, seed=1, edit=None):
    """Save Poisson counts whose cases come in by these running shares. Return them, and the final counts."""
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2021-01-02", periods=len(means), freq=f"{every}D")
    known = rng.poisson(np.outer(means, np.diff([0, *shares, 1]))).cumsum(axis=1)
    rows = [
        (dates[now], dates[n], known[n, min(now - n, len(shares))])
        for now in range(len(means))[-versions:]
        for n in range(now + 1)
    ]
    table = pd.DataFrame(rows, columns=["as_of", "date", "cases"])
    (edit(table) if edit else table).to_csv(path, index=False)
    return ode.read_reports(path, "cases"), pd.Series(known[:, -1], dates)


def test_late_reports_are_warned_of_until_their_completeness_is_given():
    with pytest.warns(ode.InputWarning, match="the turn rests on the last reports"):
        assert track(growing(IN)).rt["q50"].iloc[-1] < 1
    for shares, last in ((IN, "2021-03-11"), ([0] * 6, "2021-03-05")):
        rt = track(growing(IN), completeness=shares).rt.iloc[-1]
        assert rt["q05"] < RT < rt["q95"] < 1.3 and rt["date"] == pd.Timestamp(last)


def test_complete_reports_are_said_to_be_taken_as_complete_without_a_warning():
    assert "are taken as complete" in track(growing()).notes[-1]
    assert "are complete, as given" in track(growing(IN), completeness=[1]).notes[-1]
    assert track(growing()[::-1].set_axis(growing().index)).rt["q95"].iloc[-1] < 1


def test_a_fit_allows_for_completeness_and_its_forecast_warns_without_it():
    nation, shares = TRUTH.replace(population=10**7), np.linspace(0.2, 0.9, 6)
    whole = reports(1, nation)[:25]
    late = {"infection": (whole * np.append(np.ones(19), shares[::-1])).round()}
    known = ode.fit(nation, late, ["beta"], completeness=shares, starts=1)
    assert estimates(known) == pytest.approx(
        estimates(ode.fit(nation, {"infection": whole}, ["beta"], starts=1)), rel=0.002
    )
    assert "20%, 34%" in known.notes[-1]
    with pytest.warns(ode.InputWarning, match="without the last week's reports it still rises"):
        abm.forecast(ode.fit(nation, late, ["beta", "population"], starts=1), 7, replicates=2)


@pytest.mark.parametrize(("every", "versions"), [(7, 30), (7, 5), (1, 20), (1, 70)])
def test_the_delays_are_learnt_from_versions(tmp_path, every, versions):
    series, _ = with_versions(
        tmp_path / "a.csv", np.geomspace(300, 3000, 80), [0.3, 0.7, 0.9], every, versions
    )
    found = learnt_completeness(series)
    assert (abs(found.shares[-3:] - [0.9, 0.7, 0.3]) < BOUND * found.errors[-3:]).all()
    assert found.errors.max() < 0.01 and len(found.dates) == 3


@pytest.mark.parametrize("days", [0, 2, 4, 6])
def test_a_version_saved_on_another_weekday_is_judged_by_its_own_age(tmp_path, days):
    ends = pd.date_range("2021-01-02", periods=20, freq="7D")
    saved = [*(ends[6:-1] + pd.Timedelta(days=4)), ends[-1] + pd.Timedelta(days=days)]
    rows = [
        (x, end, round(700 * (1 - 0.88 ** ((x - end).days + 4)))) for x in saved for end in ends[ends <= x]
    ]
    pd.DataFrame(rows, columns=["as_of", "date", "cases"]).to_csv(tmp_path / "a.csv", index=False)
    last = abm.nowcast(ode.read_reports(tmp_path / "a.csv", "cases")).iloc[-1]
    assert 500 < last["q05"] < 700 < last["q95"] < 1000


def test_with_next_to_nothing_in_a_nowcast_keeps_to_the_recent_level(tmp_path):
    shares = stats.gamma.cdf(np.arange(1, 70), 6, scale=5)
    table = abm.nowcast(with_versions(tmp_path / "a.csv", np.full(160, 100), shares, every=1, versions=70)[0])
    assert table["q50"].iloc[-1] == pytest.approx(100, rel=0.35)


def test_a_fall_from_a_steady_level_is_warned_of():
    with pytest.warns(ode.InputWarning) as caught:
        track(dated(np.append(np.geomspace(720, 700, 60), 700 * np.array(IN[::-1])).round()))
    assert "the turn rests on the last reports" in str(caught[-1].message)


def test_too_few_versions_teach_nothing(tmp_path):
    series, _ = with_versions(tmp_path / "a.csv", np.full(20, 100), [0.5], versions=3)
    with pytest.raises(ode.InputError, match="4 or more of its versions"):
        abm.nowcast(series)


@pytest.mark.parametrize(
    "factor",
    [
        lambda x: np.where(x["as_of"] < "2021-08-01", 1.3, 1),  # the whole series is redefined
        lambda x: np.where((x["as_of"] == "2021-08-07") & (x["date"] == "2021-08-07"), 20, 1),  # a slip
    ],
)
def test_a_revision_that_is_no_delay_changes_nothing(tmp_path, factor):
    def edit(table):
        return table.assign(cases=(table["cases"] * factor(table)).round())

    found = learnt_completeness(with_versions(tmp_path / "a.csv", np.full(45, 2000), [0.8], edit=edit)[0])
    assert found.shares[-1] == pytest.approx(0.8, abs=0.01) and found.doubts().max() < 0.02**2


def test_rt_allows_for_learnt_delays_and_is_less_sure_if_they_vary(tmp_path):
    def uneven(table):
        factors = np.random.default_rng(1).uniform(0.3, 1.7, len(table))
        newest = (table["as_of"] == table["date"]) & (table["as_of"] < table["as_of"].max())
        return table.assign(cases=(table["cases"] * np.where(newest, factors, 1)).round())

    means, widths = 100 * np.exp(7 * GROWTH * np.arange(30)), []
    for edit in (None, uneven):
        tracked = track(with_versions(tmp_path / "a.csv", means, [0.5], edit=edit)[0])
        rt, coming = tracked.rt.iloc[-1], tracked.forecast(7).iloc[0]
        assert rt["q05"] < RT < rt["q95"] and coming["q05"] < means[-1] * np.exp(7 * GROWTH) < coming["q95"]
        widths.append(np.log(coming["q95"] / coming["q05"]))
    assert widths[1] > 1.15 * widths[0]


def test_a_backtest_learns_only_from_earlier_versions_and_scores_only_complete_reports(tmp_path):
    def slower(table):
        lately = (table["as_of"] == table["date"]) & (table["as_of"] > "2021-05-29")
        return table.assign(cases=table["cases"] // np.where(lately, 2, 1))

    found, options = [], {"populations": {"a": 10**7, "b": 10**7}, "particles": 128, "seed": 1}
    for edit in (None, slower):
        places = {
            x: with_versions(tmp_path / "a.csv", np.full(30, 900), [0.6], seed=ord(x), edit=edit)[0]
            for x in "ab"
        }
        tracks = abm.track_places(COVID, {"onset": places}, **options)
        found.append(abm.backtest(tracks, 7, ["2021-05-29", "2021-07-17"], replicates=200).forecasts)
    assert found[0].iloc[0].equals(found[1].iloc[0])
    assert found[0]["observed"].isna().tolist() == [False, False, True, True] * 2
    assert abm.backtest(tracks.places["a"], 7, 1, replicates=200).scores["reports"].tolist() == [1, 1]


def test_a_stated_completeness_stays_with_its_dates_in_a_backtest():
    one, other = track(growing(IN), completeness=IN), track(growing(IN)[:-7], completeness=[1])
    tables = [abm.backtest(x, 7, ["2021-02-20"], replicates=200).forecasts for x in (one, other)]
    assert tables[0].equals(tables[1])


def test_a_nowcast_from_a_stated_completeness_adds_the_missing_share():
    table = abm.nowcast(growing(IN), completeness=IN)
    assert list(table)[:4] == ["date", "reported", "mean", "q025"] and len(table) == 8
    assert table["mean"].to_numpy() == pytest.approx(table["reported"] / [1, 1, *IN[::-1]], rel=0.01)
    with pytest.raises(ode.InputError, match="nothing to nowcast from"):
        abm.nowcast(growing(IN), completeness=[0, 0.5])
    missing = stats.nbinom(table["reported"].iloc[-1], 0.6)
    assert table["q95"].iloc[-1] - table["q05"].iloc[-1] == pytest.approx(
        np.ptp(missing.interval(0.9)), rel=0.05
    )


def test_the_nowcasts_intervals_cover_the_final_counts(tmp_path):
    means = 300 * np.exp(np.sin(np.arange(100) / 5))
    series, final = with_versions(tmp_path / "a.csv", means, [0.3, 0.7], versions=90)
    rows = pd.concat(abm.nowcast(Versions(series).up_to(date)).tail(2) for date in final.index[40:])
    truth = final[rows["date"]].to_numpy()
    for low, high, level in (("q05", "q95", 0.9), ("q25", "q75", 0.5)):
        assert share_score(((rows[low] <= truth) & (truth <= rows[high])).sum(), len(rows), level) < BOUND


@pytest.mark.slow
def test_the_nowcast_of_dengue_halves_the_error(real_data):
    file, options = real_data / "dengue_puerto_rico_1990s_linelist.csv.gz", {"report_column": "report_week"}
    series = ode.read_reports(file, "onset_week", count_rows=True, **options)
    dates = pd.date_range("1991-01-07", "1999-09-01", freq="28D")
    rows = pd.concat(abm.nowcast(Versions(series).up_to(date)).iloc[-4:-1] for date in dates)
    truth = series.table["value"][rows["date"]].to_numpy()
    assert abs(rows["q50"] - truth).sum() <= 0.5 * abs(rows["reported"] - truth).sum()
    assert 0.85 <= ((rows["q05"] <= truth) & (truth <= rows["q95"])).mean() <= 0.95
    assert (rows["q025"] >= rows["reported"]).all()
