"""Maps of results, on grids, outlines and positions."""

import io

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import ode
from experiments.report import plot_map
from experiments.report.folder import Folder
from experiments.report.framing import layout_of
from experiments.report.geography import draw_places, has_geography, undrawn
from experiments.report.maps import add_maps, arrival_answer, map_animation, place_shares
from experiments.report.page import Page
from experiments.report.pages import write_result
from experiments.report.style import panels, png
from ode.errors import quietly
from ode.results.result import part_means
from tests.helpers import ROOT, flow, run, sir, with_flows
from tests.places import box, collection, feature, point, polygon

BLACK, WHITE, GREY = (0, 0, 0), (255, 255, 255), (212, 212, 212)


def mapped(geometries, **keys):
    names = list(geometries)
    shapes = {"text": collection([feature(*item) for item in geometries.items()])}
    with quietly():
        return sir(places={"names": names, "shares": [1 / len(names)] * len(names), "shapes": shapes}, **keys)


def boxes(scenario):
    return {name: path.get_extents() for name, path in layout_of(scenario.places.shapes.text).paths.items()}


def colours_at(plot, positions):
    image = Image.open(io.BytesIO(png(plot.figure, plot.figure.dpi))).convert("RGB")
    return [image.getpixel((x, image.height - y)) for x, y in plot.transData.transform(positions).tolist()]


@pytest.mark.parametrize("hole", [box(1, 1, 2), box(1, 1, 2)[::-1]])
def test_each_place_has_its_own_colour_in_each_frame(hole):
    shapes = {"lost": None, "dot": point(0.5, 0.5), "ring": polygon(box(0, 0, 4), hole)}
    scenario = mapped(shapes | {"east": polygon(box(5, 0))})
    _, (plot,) = panels("")
    drawn = draw_places(plot, scenario, [0, 1, 0, np.nan], "unit", cmap="gray", vmin=0, vmax=1)
    at = {name: (x.p0 + x.p1) / 2 for name, x in boxes(scenario).items()}
    spots = [at["dot"], at["ring"] + (0, np.radians(1.5)), at["ring"], at["east"]]
    assert colours_at(plot, spots) == [WHITE, BLACK, WHITE, GREY]
    drawn.set_array([1, np.nan, 0, 0])
    assert colours_at(plot, spots) == [GREY, BLACK, WHITE, BLACK]
    assert undrawn(scenario) == "Maps leave out lost, for lack of an outline or a position."


def test_a_grid_has_row_0_at_the_top():
    scenario = sir(places={"grid": {"rows": 2, "columns": 3}})
    _, (plot,) = panels("")
    draw_places(plot, scenario, np.arange(6), "unit", cmap="gray").set_array([0, 0, 5, np.nan, 0, 0])
    assert colours_at(plot, [(0, 0), (2, 0), (0, 1)]) == [BLACK, WHITE, GREY]
    assert plot.yaxis_inverted() and has_geography(scenario) and not undrawn(scenario)


@pytest.mark.parametrize("west", [178, -182, -2])
def test_the_date_line_is_like_any_other_meridian(west):
    wrapped = [[[(x + 180) % 360 - 180, y] for x, y in box(west + 1.5 * n, -17)] for n in range(3)]
    found = boxes(mapped({str(n): polygon(ring) for n, ring in enumerate(wrapped)}))
    middles = [(found[name].x0 + found[name].x1) / 2 for name in "012"]
    np.testing.assert_allclose(np.diff(middles), np.radians(1.5) * np.cos(np.radians(16.5)), rtol=0.01)


def test_a_wide_map_is_cut_at_its_widest_ocean():
    towns = {"Perth": (116, -32), "Tokyo": (140, 36), "Seattle": (-122, 48), "Santiago": (-71, -33)}
    found = boxes(mapped({name: point(*at) for name, at in towns.items()}))
    assert sorted(found, key=lambda name: found[name].x0) == list(towns)


def test_only_a_few_remote_places_get_insets():
    mainland = {f"{x},{y}": polygon(box(x, 40 + y)) for x in range(5) for y in range(4)}
    for islands, insets in ((1, [["0"]]), (2, [["0", "1"]]), (5, [])):
        far = {str(n): polygon(box(-30, 20 + n)) for n in range(islands)}
        assert [x for _, x in layout_of(mapped(mainland | far).places.shapes.text).insets] == insets


def test_the_united_states(real_data):
    files = {"shares": "us_geodata_2019_statelevel.csv", "shapes": "us_states.geojson"}
    with pytest.warns(ode.InputWarning, match="Maps leave out DC,"):
        scenario = sir(places={key: real_data / name for key, name in files.items()})
    found = boxes(scenario)
    assert sorted(x for _, x in layout_of(scenario.places.shapes.text).insets) == [["AK"], ["HI"]]
    width = max(x.x1 for x in found.values()) - min(x.x0 for x in found.values())
    assert len(found) == 50 and found["ME"].x1 - found["CA"].x0 == pytest.approx(width)


TWO = {"names": ["town", "village"], "shares": [0.9, 0.1]}
LEAVING = {"from": "town", "to": "village", "rate": 0.05}
TURNOVER = [flow(None, "S", 0.02, per=["S", "I", "R"]), *(flow(name, None, 0.02) for name in "SIR")]


@pytest.mark.parametrize(
    "scenario",
    [
        sir(places=TWO, moves=[LEAVING]),
        sir(places=TWO, moves=[LEAVING, {"from": "village", "to": "town", "rate": 0.45}]),
        with_flows(sir(places=TWO, days=400), *TURNOVER),
    ],
)
def test_where_people_come_and_go_the_attack_rate_is_that_of_those_now_there(scenario):
    means = part_means(ode.solve(scenario), "place")
    so_far, now = place_shares(scenario, means)
    present = means[..., :3].sum(axis=2)
    np.testing.assert_allclose(so_far, 1 - means[..., 0] / present, atol=1e-9)
    np.testing.assert_allclose(now, means[..., 1] / present)


def test_where_compartments_cannot_tell_it_is_per_resident_on_the_fullest_day():
    scenario = with_flows(sir(places=TWO, moves=[LEAVING]), flow("S", "R", 0.01, name="vaccination"))
    village = part_means(ode.solve(scenario), "place")[:, 1:]
    cases = village[0, 0, 1] + village[:, 0, scenario.variables.index("infection")].sum()
    assert place_shares(scenario, village)[0][-1, 0] == pytest.approx(cases / village[-1, 0, :3].sum())


def test_the_panels_show_the_runs_own_days():
    grid = {"grid": {"rows": 1, "columns": 4, "travel": 0.01}}
    runs = run(sir(population=800, initial={"I": {"people": 5, "place": "r0c0"}}, places=grid), "counts", 7)
    figure, table = plot_map(runs, threshold=3), runs.arrivals(3)
    shown = {x.get_title(): x.collections[0].get_array().filled(np.nan).ravel() for x in figure.axes[:4]}
    np.testing.assert_array_equal(shown["Arrival day"], table["q50"])
    np.testing.assert_array_equal(shown["Share of runs reached"], 100 * table["reached"])
    np.testing.assert_allclose(
        shown["Most infected at once"], runs.peaks().groupby("place")["peak"].median() / 2
    )
    with pytest.raises(ode.InputError, match="threshold"):
        plot_map(runs, threshold=0)


def test_the_answer():
    runs = run(sir(places=TWO, days=2), "counts", 2)
    table = pd.DataFrame({"place": list("abc"), "q05": [0, 4, 9], "q50": [0, 7, 30], "q95": [0, 12, 50]})
    some, every = (arrival_answer(runs, table.assign(reached=x)) for x in ([1, 0.8, 0.2], 1))
    assert "2 of the 3 places in most runs" in some and "b, on day 7" in some and "4 to 12" in some
    assert "all 3 places in every run" in every and "c, on day 30" in every


def written(path, result):
    with Folder(path, "run") as folder:
        write_result(folder, result, save_runs=False)
        add_maps(page := Page(folder, "title", result.scenario), result, animated=False)
        page.save()
    return (path / "report.html").read_text(encoding="utf-8")


def test_a_page_and_its_folder(tmp_path):
    names = ["<script>alert(1)</script>", r"$\frac$", "=1+1"]
    scenario = mapped(dict(zip(names, [None, point(0, 0), point(1, 1)], strict=True)), days=9)
    page = written(tmp_path, runs := run(scenario, "counts", 3))
    assert "<script" not in page and "Maps leave out &lt;script&gt;" in page
    assert (tmp_path / "map.png").exists() and not (tmp_path / "map.gif").exists()
    read = ode.read_result(tmp_path)
    assert read.scenario == scenario
    pd.testing.assert_frame_equal(read.arrivals(), runs.arrivals())
    assert plot_map(read).get_supxlabel().count("Peaks are left out") == 1
    with pytest.raises(ode.InputError, match="seed=1"):
        read.arrivals(2)
    assert Image.open(io.BytesIO(map_animation(runs))).n_frames == 10


def test_places_with_no_geography_get_a_table_and_a_lone_run_is_read_back_whole(tmp_path):
    written(tmp_path / "two", lone := run(sir(places=TWO), "counts"))
    assert (tmp_path / "two" / "arrivals.csv").exists() and not (tmp_path / "two" / "map.png").exists()
    pd.testing.assert_frame_equal(ode.read_result(tmp_path / "two").arrivals(900), lone.arrivals(900))
    with pytest.raises(ode.InputError, match="a map needs"):
        plot_map(lone)
    assert "spread" not in written(tmp_path / "none", ode.solve(sir()))


def test_an_earlier_releases_folder_says_what_it_lacks():
    with pytest.raises(ode.InputError, match="does not hold each run's cases by place"):
        ode.read_result(ROOT / "tests" / "stored" / "format-1-built-in" / "run").arrivals()
