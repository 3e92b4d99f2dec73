"""Outlines and positions in a scenario."""

import json
import pickle

import numpy as np
import pytest

import abm
import ode
from ode.files import geojson
from ode.scenario import contact_files
from tests.helpers import sir
from tests.places import box, collection, feature, point, polygon

TWO = {"names": ["a", "b"], "shares": [0.5, 0.5]}
SQUARES = [feature("b", polygon(box(2, 0))), feature("a", polygon(box(0, 0)))]
SIZES = "name,code,population\nAda,01001,600\nBly,01003,400\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def write(tmp_path):
    def write(content, name="map.geojson"):
        text = collection(content) if isinstance(content, list) else content
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return name

    return write


def corners(scenario):
    """Each place's first corner."""
    return {name: x[0][0][0].tolist() for name, x in scenario.places.shapes.text.by_place.items()}


@pytest.mark.parametrize(
    "labels",
    [
        [{"id": "Bly"}, {"id": "ADA"}],
        [{"id": 1003}, {"id": 1001.0}],
        [{"id": n, "properties": {"GEOID": x, "area": None}} for n, x in enumerate(["01003", "01001"])],
        [{"id": x, "properties": {"id": 7}} for x in ("Bly", "Ada")],
        [{"properties": {"name": x, "fips": y}} for x, y in (("Bly", 1003), ("Ada", 1001))],
    ],
)
def test_a_place_may_go_by_any_of_its_labels(write, labels):
    features = [
        {"type": "Feature", "geometry": x["geometry"], **y} for x, y in zip(SQUARES, labels, strict=True)
    ]
    scenario = sir(places={"shares": write(SIZES, "sizes.csv"), "shapes": write(features)})
    assert corners(scenario) == {"Ada": [0, 0], "Bly": [2, 0]}


def test_properties_that_disagree_need_a_choice(write):
    features = [x | {"properties": {"next": other}} for x, other in zip(SQUARES, "ab", strict=True)]
    with pytest.raises(ode.InputError, match='"id" and "next" both match places, but not alike'):
        sir(places=TWO | {"shapes": write(features)})
    for key, west in (("id", "a"), ("next", "b")):
        assert corners(sir(places=TWO | {"shapes": {"file": "map.geojson", "property": key}}))[west] == [0, 0]
    with pytest.raises(ode.InputError, match='Did you mean "next"'):
        sir(places=TWO | {"shapes": {"file": "map.geojson", "property": "nxet"}})


def test_row_numbers_that_match_more_codes_do_not_win_in_silence(write):
    codes = [2, 1, 4, 9]
    features = [feature(n + 1, point(n, 0)) | {"properties": {"code": x}} for n, x in enumerate(codes)]
    with pytest.raises(ode.InputError, match="but not alike"):
        sir(places={"names": list("1234"), "shares": [0.25] * 4, "shapes": write(features)})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_every_kind_of_geometry(write, encoding):
    islands = {"type": "MultiPolygon", "coordinates": [[box(0, 0, 3), box(1, 1)], [box(5, 0)]]}
    features = [
        feature("Zürich", islands),
        feature("Zürich", polygon([[*corner, 100] for corner in box(7, 0)[:-1]])),
        feature("b", None),
        feature("b", {"type": "GeometryCollection", "geometries": [point(9, 8)]}),
        feature("elsewhere", {"type": "LineString", "coordinates": []}),
    ]
    places = TWO | {"names": ["Zürich", "b"], "shapes": write(collection(features).encode(encoding))}
    found = sir(places=places).places.shapes.text.by_place
    assert [[ring.tolist() for ring in x] for x in found["Zürich"]] == [*islands["coordinates"], [box(7, 0)]]
    assert found["b"][0][0].tolist() == [[9, 8]]


def test_a_place_with_no_outline_is_reported_once_and_can_have_a_position(write):
    places = TWO | {"shapes": write([SQUARES[1], feature("b", None)])}
    with pytest.warns(ode.InputWarning, match="Maps leave out b,"):
        scenario = sir(places=places)
    scenario.replace(days=5)
    assert corners(sir(places=places | {"latitude": [5, 6], "longitude": [7, 8]})) == {
        "a": [0, 0],
        "b": [8, 6],
    }


@pytest.mark.parametrize(
    "content, message",
    [
        ('{"type": "Topology", "objects": {}}', "TopoJSON"),
        (b"\0\0\x27\x0a" + bytes(90) + bytes(range(256)), "not GeoJSON"),
        ("name,lat\na,1\n", "not GeoJSON"),
        ("", "not GeoJSON"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        ("[1, 2]", "not a GeoJSON FeatureCollection"),
        ([], "not a GeoJSON FeatureCollection"),
        ([feature("a", point(float("nan"), 0))], 'feature 1, of "a": longitude nan'),
        ([feature("a", polygon(box(530_000, 180_000)))], "projected metres"),
        ([feature("a", point(40, -100))], "swapped"),
        ([feature("a", point(10**400, 0))], "damaged"),
        ([feature("a", point("1", "2"))], "damaged"),
        ([feature("a", polygon([box(0, 0)]))], "damaged"),
        ([feature("a", {"type": "Polygon", "coordinates": box(0, 0)})], "damaged"),
        ([feature("a", "POINT (1 2)")], "damaged"),
        ([feature("a", {"type": "LineString", "coordinates": box(0, 0)})], "no outline"),
        ([feature("a", None)], "no geometry"),
        ([feature("c", point(0, 0))], "no feature matches a place. The first has id = c"),
    ],
)
def test_refusals_name_the_file_and_the_cause(write, content, message):
    with pytest.raises(ode.InputError, match=f"map.geojson: .*{message}"):
        sir(places=TWO | {"shapes": write(content)})


def test_a_file_that_is_too_large(tmp_path):
    with (tmp_path / "large.geojson").open("wb") as file:
        file.truncate(32_000_001)
    with pytest.raises(ode.InputError, match="limit of 32 MB"):
        sir(places=TWO | {"shapes": "large.geojson"})


@pytest.mark.parametrize(
    "places, message",
    [
        (TWO | {"latitude": [1, 2]}, "Give both"),
        (TWO | {"latitude": [1], "longitude": [1, 2]}, "1 latitudes and 2 longitudes for 2 names"),
        (TWO | {"latitude": [1, 95], "longitude": [1, 2]}, 'place "b".*not on Earth'),
        (TWO | {"latitude": 1, "longitude": 2}, "give a list"),
        (TWO | {"lattitude": [1, 2]}, 'Did you mean "latitude"'),
        ({"shapes": "x"}, 'needs the places. "names"'),
        (TWO | {"shapes": [1]}, "path of a GeoJSON file"),
        ({"grid": {"rows": 1, "columns": 2}, "shapes": "x"}, "a grid is its own map"),
    ],
)
def test_keys_that_make_no_sense(places, message):
    with pytest.raises(ode.InputError, match=message):
        sir(places=places)


def test_positions_from_columns(write):
    expected = {"Ada": [-86.5, 32.25], "Bly": [-87.75, 30.5]}
    sizes = write(
        "name,people,Lat,Long_\nTotal,1000,0,0\nAda,600,32.25,-86.5\nBly,400,30.5,-87.75\n", "a.csv"
    )
    with pytest.warns(ode.InputWarning, match="total"):
        scenario = sir(places={"shares": sizes, "names": ["Bly", "Ada"]})
    assert (corners(scenario), scenario.places.shares) == (expected, (0.4, 0.6))
    other = write("y;x;code\n30,5;-87,75;1003\n32,25;-86,5;1001\n", "b.csv")
    columns = {"latitude": {"file": other, "column": "y"}, "longitude": {"file": other, "column": "x"}}
    assert corners(sir(places={"shares": write(SIZES, "sizes.csv"), **columns})) == expected
    named = write("latitude,longitude,town\n30.5,-87.75,Bly\n32.25,-86.5,Ada\n", "c.csv")
    assert corners(sir(places={"shares": "sizes.csv", "latitude": named, "longitude": named})) == expected


def test_the_population_may_come_before_the_codes(write):
    scenario = sir(
        places={"shares": write("lon,lat,population,code,name\n1,2,30,7,a\n3,4,10,8,b\n", "a.csv")}
    )
    assert (scenario.places.shares, list(corners(scenario).values())) == ((0.75, 0.25), [[1, 2], [3, 4]])


@pytest.mark.parametrize("cells, message", [(",", "Maps leave out b,"), ("4e6,5e5", "positions .* left out")])
def test_bad_positions_beside_the_sizes_stop_nothing(write, cells, message):
    with pytest.warns(ode.InputWarning, match=message):
        scenario = sir(
            places={"shares": write(f"name,lat,lon,population\na,1,2,30\nb,{cells},10\n", "a.csv")}
        )
    assert scenario.places.shares == (0.75, 0.25)


@pytest.mark.parametrize("longest, files", [(10**6, ["s.toml"]), (10, ["s-shapes.geojson", "s.toml"])])
def test_outlines_survive(write, tmp_path, monkeypatch, cli, longest, files):
    monkeypatch.setattr(contact_files, "_LONGEST_INLINE", longest)
    scenario = sir(places=TWO | {"shapes": write(SQUARES)})
    (tmp_path / "map.geojson").unlink()
    assert scenario.with_parameters(beta=1).places.shapes.text is scenario.places.shapes.text
    scenario.save("s.toml")
    assert sorted(path.name for path in tmp_path.iterdir()) == files
    shown = cli("show", "s.toml", "--days", 80)[1]
    copies = [ode.load("s.toml"), ode.load(write(shown, "shown.toml")), pickle.loads(pickle.dumps(scenario))]
    assert [*copies, ode.Scenario(**json.loads(json.dumps(scenario.to_dict())))] == [scenario] * 4


def test_fine_outlines_are_thinned_and_lose_no_place(write, monkeypatch):
    monkeypatch.setattr(geojson, "MOST_CORNERS", 200)
    angles = np.linspace(0, 2 * np.pi, 2000)
    circle = np.column_stack([np.cos(angles), np.sin(angles)]).tolist()
    features = [feature("a", polygon(circle)), feature("b", polygon(box(3, 0, 0.001)))]
    scenario = sir(places=TWO | {"shapes": write(features)})
    ring = scenario.places.shapes.text.by_place["a"][0][0]
    assert (50 < len(ring) <= 200, corners(scenario)["b"]) == (True, [3, 0])
    np.testing.assert_allclose(np.hypot(*ring.T), 1, atol=0.06)
    scenario.save("s.toml")
    assert ode.load("s.toml") == scenario


def test_outlines_do_not_stop_a_checkpoint(write):
    options = {"engine": "counts", "replicates": 2, "checkpoint": "saved"}
    first = abm.simulate(sir(places=TWO), **options)
    assert abm.simulate(sir(places=TWO | {"shapes": write(SQUARES)}), **options).seed == first.seed
