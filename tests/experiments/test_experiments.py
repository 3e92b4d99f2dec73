import functools
import html
import http.server
import math
import re
import socket
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abm
import ode
from experiments.data import catalogue
from experiments.data.catalogue import SCHOOL
from experiments.data.fetch import UnavailableError, fetch
from experiments.study import EXPERIMENTS, runner
from experiments.study.findings import Value, judge, near
from experiments.study.twins import Twin
from tests.helpers import ROOT, python, sir

NEED_DATA = ("japan", "us", "countries", "school_flu", "forecasts")
IN_EVERY_RUN = ("sirv", "us")


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """Point downloads at a loopback port of ours that refuses them, and the cache at an empty folder."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("EPITWIN_MIRROR", f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("pooch.os_cache", lambda _: tmp_path / "cache")
        yield


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(x, marks=pytest.mark.smoke if x in IN_EVERY_RUN else pytest.mark.slow)
        for x in EXPERIMENTS
    ],
)
def test_no_finding_fails(cli, request, name):
    if name in NEED_DATA:
        request.getfixturevalue("real_data")
    status, out, error = cli("experiment", name, "--quick", "--out", "a")
    assert (status, error) == (0, ""), out
    findings = pd.read_csv("a/findings.csv")
    assert findings.columns[:5].tolist() == ["experiment", "finding", "expected", "measured", "verdict"]
    assert findings["finding"].is_unique
    assert findings["agents"].notna().any()
    page = Path("a/report.html").read_text("utf-8").partition("<h1>")[2]
    question, answer = re.match(
        r"(.*?)</h1>\s*<p class=\"verdict\">(.*?)</p>\s*<p class=\"figure\"", page, re.S
    ).groups()
    assert question.endswith("?")
    assert len(re.findall(r"\.(?: [A-Z\d]|$)", answer)) in (2, 3)
    assert " ".join(out.split()).startswith(html.unescape(f"{question} {answer}"))


@pytest.mark.smoke
@pytest.mark.slow
def test_no_finding_on_mixing_and_ages_fails(cli, monkeypatch):
    monkeypatch.setattr("experiments.risk_groups.agent_classes", lambda _: None)
    status, out, error = cli("experiment", "risk_groups", "--quick", "--out", "a")
    assert (status, error) == (0, ""), out


@pytest.mark.slow
def test_a_script_is_the_same_as_the_command(cli):
    cli("experiment", "sirv", "--quick", "--seed", 5, "--out", "a")
    python("-m", "experiments.sirv", "--quick", "--seed", 5, "--out", "b")
    assert Path("a/findings.csv").read_text() == Path("b/findings.csv").read_text()


@pytest.mark.slow
def test_a_copied_script_runs_its_own_code(tmp_path):
    """Even under the name of one of ours."""
    text = (ROOT / "experiments" / "sirv.py").read_text("utf-8")
    own = 'def run(study):\n    study.check("Our own", 1, "1")\n\n\nif __name__'
    (tmp_path / "sirv.py").write_text(text.replace("if __name__", own), "utf-8")
    python("sirv.py", "--out", "out", cwd=tmp_path)
    assert pd.read_csv(tmp_path / "out" / "findings.csv")["finding"].tolist() == ["Our own"]


AGENTS = np.array([0.99, 1.0, 1.01] * 10)


@pytest.mark.parametrize(
    ("value", "expected", "printed", "slip", "verdict"),
    [
        (1, "1.00", None, "", "holds"),
        (1.1, "1.00", None, "", "failed"),
        (math.nan, "1.00", None, "", "failed"),
        (1, None, "1.00", "", "reproduced"),
        (1, "1.00", "2.00", "a slip", "corrected"),
        (1, "1.00", "2.00", "", "failed"),
        (1.5, "1.00", "2.00", "a slip", "failed"),
        (1, None, "2.00", "a slip", "failed"),
        (Value(1, AGENTS), "1.00", None, "", "holds"),
        (Value(1, 1.1 * AGENTS), "1.00", "1.00", "", "failed"),
    ],
)
def test_verdicts(value, expected, printed, slip, verdict):
    assert (
        judge("", "", value, expected and near(expected), printed and near(printed), slip).verdict == verdict
    )


@pytest.mark.parametrize(("kind", "accuracy"), [("random", "exact"), ("small_world", "approximate")])
def test_runs_are_checked_only_against_an_exact_ode(kind, accuracy):
    scenario = sir(population=500, initial={"I": 10}, days=20, network={"kind": kind, "mean_degree": 4})
    twin = Twin.of(abm.simulate(scenario, engine="events", replicates=2, seed=1))
    assert (twin.accuracy, math.isnan(twin.final("R").exact)) == (accuracy, accuracy != "exact")
    assert twin.with_any_ode().final("R").exact > 0


@pytest.mark.slow
def test_a_wrong_model_fails_the_command(cli, monkeypatch):
    load = ode.load
    monkeypatch.setattr(ode, "load", lambda name: load(name).with_parameters(gamma=0.11))
    status, out, _ = cli("experiment", "sirv", "--quick", "--out", "a")
    assert (status, "FAILED" in out) == (1, True)
    assert 'class="failed"' in Path("a/report.html").read_text()


@pytest.mark.slow
def test_offline_the_message_says_what_to_get_and_all_skips_it(cli, monkeypatch, tmp_path):
    monkeypatch.delenv("EPITWIN_DATA", raising=False)
    status, _, error = cli("experiment", "school_flu")
    assert (status, SCHOOL.path in error, str(tmp_path / "cache") in error) == (2, True, True)
    monkeypatch.setattr(runner, "EXPERIMENTS", ("school_flu", "sirv"))
    assert cli("experiment", "all", "--quick", "--out", "a")[0] == 0
    index = Path("a/index.html").read_text()
    assert ("skipped" in index, 'href="sirv/report.html"' in index) == (True, True)
    assert set(pd.read_csv("a/findings.csv")["experiment"]) == {"sirv"}


@pytest.mark.smoke
@pytest.mark.slow
def test_a_file_is_downloaded_once_and_credited(cli, monkeypatch, tmp_path):
    made_up = ode.solve(sir(population=763, initial={"I": 1}, days=14).with_parameters(beta=1.8, gamma=0.5))
    (path := tmp_path / "site" / SCHOOL.path).parent.mkdir(parents=True)
    dates = pd.date_range("1978-01-21", periods=15)
    pd.DataFrame({"date": dates, "in_bed": made_up.mean["I"].round()})[1:].to_csv(path, index=False)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.delenv("EPITWIN_DATA", raising=False)
        monkeypatch.setenv("EPITWIN_MIRROR", f"http://127.0.0.1:{server.server_port}")
        status, out, log = cli("experiment", "school_flu", "--quick", "--out", "a")
        assert (status, SCHOOL.credit in out, SCHOOL.licence in out, log.count("GET")) == (0, True, True, 1)

        path.unlink()
        assert fetch(SCHOOL, None).parent == tmp_path / "cache"
        server.shutdown()
    assert pd.read_csv("a/estimates.csv")["estimate"].tolist() == pytest.approx([1.8, 0.5], rel=0.01)


@pytest.mark.smoke
def test_a_page_for_signing_in_is_not_kept_and_one_in_the_cache_is_replaced(monkeypatch, tmp_path):
    (served := tmp_path / "site" / SCHOOL.path).parent.mkdir(parents=True)
    served.write_text(page := "<!DOCTYPE html><title>Sign in, or update, first</title>")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("EPITWIN_MIRROR", f"http://127.0.0.1:{server.server_port}")
        with pytest.raises(UnavailableError, match="sent something else"):
            fetch(SCHOOL, None)
        assert not list(tmp_path.glob("cache/*"))
        (tmp_path / "cache").mkdir(exist_ok=True)
        (tmp_path / "cache" / SCHOOL.name).write_text(page)
        served.write_text(table := "date,in_bed\n1978-01-22,3\n")
        assert fetch(SCHOOL, None).read_text() == table
        server.shutdown()


SOURCES = [x for x in vars(catalogue).values() if isinstance(x, catalogue.Source) and not x.recipe]
SOURCES += [*map(catalogue.johns_hopkins, ["confirmed", "recovered"]), *catalogue.age_structure("Japan")]


def test_every_address_names_a_commit():
    assert [x.path for x in SOURCES if not re.fullmatch("[0-9a-f]{10,40}", x.path.split("/")[2])] == []


def test_the_real_files_are_taken_from_the_cache(real_data, tmp_path):
    (tmp_path / "cache").mkdir()
    for source in SOURCES:
        (copy := tmp_path / "cache" / source.name).write_bytes(fetch(source, real_data).read_bytes())
        assert fetch(source, None) == copy


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("sirr", "Did you mean"),
        ("sirv --set beta=1", "There are no assumptions"),
        ("optimal_vaccination --set dose_price=-1", "above zero"),
        ("shielding --set coverage=2", "coverage is a fraction"),
        ("behaviour --set protection=2", "protection is a fraction"),
        ("households --set home_share=0.8", "sum at most 1"),
        ("sirv --scenario seir", "These take them: hot_spots"),
        ("all --population 100", "takes no --scenario"),
        ("hot_spots --scenario cholera", '"contact"'),
        ("risk_groups --scenario sir --set frail_risk=2", "frail_risk has no effect"),
        ("hot_spots --scenario flu", "Write total(S)"),
        ("hot_spots --set bta=1", 'Did you mean "beta"'),
        ("hot_spots --set centre_density=10", "no contacts"),
        ("hot_spots --scenario nowhere.toml", "nowhere.toml"),
        ("japan --data nowhere", "not a folder"),
        ("japan --data .", "nhk_news"),
    ],
)
def test_bad_options(cli, arguments, words):
    status, _, error = cli("experiment", *arguments.split())
    assert (status, words in error) == (2, True)
