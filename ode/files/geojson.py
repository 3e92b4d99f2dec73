"""Reading places' outlines and positions from GeoJSON (RFC 7946), and keeping them as one compact text."""

import json
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ode.arrays import Floats
from ode.errors import InputError, listed, located, quoted, require_known
from ode.files.text import MEGABYTE, Source, Text

MAX_SHAPES_BYTES = 32 * MEGABYTE
MOST_CORNERS = 150_000
_DECIMALS = 5  # of a degree, which is about a metre
_CONVERT = "Export it as GeoJSON in degrees (WGS 84), as QGIS, ogr2ogr and mapshaper can."
# Rings of longitude and latitude: the boundary, and then any holes. A position is a ring of one corner.
Polygon = list[Floats]
Shapes = dict[str, list[Polygon]]


class Feature(NamedTuple):
    """A feature's id and properties by name, and its geometry as it was written."""

    labels: dict[str, str]
    geometry: Any


class Outlines(str):
    """The GeoJSON that a scenario stores, in which each feature's id is the name of a place."""

    @classmethod
    def of(cls, shapes: Shapes) -> "Outlines":
        """Return these shapes, on the finest grid that leaves them no more than `MOST_CORNERS`."""
        spacing = 10.0**-_DECIMALS
        while True:
            kept = {name: _snapped(polygons, spacing) for name, polygons in shapes.items()}
            if sum(len(ring) for x in kept.values() for polygon in x for ring in polygon) <= MOST_CORNERS:
                break
            spacing *= 3
        features = (json.dumps(_feature(*item), separators=(",", ":")) for item in kept.items())
        return cls('{"type":"FeatureCollection","features":[\n' + ",\n".join(features) + "\n]}\n")

    def __getstate__(self) -> None:
        return None

    @cached_property
    def by_place(self) -> Shapes:
        """Each place's polygons."""
        return {each.labels["id"]: list(_polygons(each.geometry)) for each in features_of(self)}


def _snapped(polygons: list[Polygon], spacing: float) -> list[Polygon]:
    """Round the corners to a grid, and drop the repeats. A place with no area left becomes a position."""
    kept = []
    for polygon in polygons:
        rings = [np.round(ring / spacing) * spacing for ring in polygon if len(ring) > 1]
        rings = [ring[np.diff(ring, axis=0, prepend=np.nan).any(axis=1)] for ring in rings]
        if rings and len(rings[0]) > 3:
            kept.append([ring for ring in rings if len(ring) > 3])
    return kept or [[polygons[0][0][:1]]]


def _feature(name: str, polygons: list[Polygon]) -> dict[str, Any]:
    corners = [[ring.round(_DECIMALS).tolist() for ring in polygon] for polygon in polygons]
    kind, coordinates = ("MultiPolygon", corners) if len(corners[0][0]) > 1 else ("Point", corners[0][0][0])
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "id": name, "properties": None, "geometry": geometry}


def read_features(path: Path) -> list[Feature]:
    """Return the features in a file."""
    source = Source(path, MAX_SHAPES_BYTES)
    try:
        text = "".join(Text(source).pieces(MAX_SHAPES_BYTES))
    except InputError:
        raise InputError(f"this is no text, so it is not GeoJSON. Is it a shapefile? {_CONVERT}") from None
    return features_of(text)


def features_of(text: str) -> list[Feature]:
    """Return the features in a text."""
    try:
        top = json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = "its lists are nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(f"this is not GeoJSON ({cause}). {_CONVERT}") from None
    kind = top.get("type") if isinstance(top, dict) else None
    if kind == "Topology":
        raise InputError(f"this is TopoJSON, and not GeoJSON. {_CONVERT}")
    found = [top] if kind == "Feature" else top.get("features") if kind == "FeatureCollection" else None
    if not (isinstance(found, list) and found and all(isinstance(each, dict) for each in found)):
        raise InputError(
            f"this is not a GeoJSON FeatureCollection, with a feature for each place. {_CONVERT}"
        )
    return [Feature(_labels(each), each.get("geometry")) for each in found]


def _labels(feature: Mapping[str, Any]) -> dict[str, str]:
    properties = feature["properties"] if isinstance(feature.get("properties"), dict) else {}
    labels = {"feature id" if "id" in properties else "id": feature.get("id"), **properties}
    return {key: str(value) for key, value in labels.items() if type(value) in (str, int, float)}


def matched(features: list[Feature], place_of: Callable[[str], str | None], key: str | None) -> Shapes:
    """Return the polygons of each place that has any. `key` is the property that names it, if known."""
    owners: dict[str, dict[int, str]] = {}  # by property, the place of each feature that it matches
    for number, feature in enumerate(features):
        for name, text in feature.labels.items():
            if (place := place_of(text)) is not None:
                owners.setdefault(name, {})[number] = place
    if key is not None:
        require_known("key", [key], (name for feature in features for name in feature.labels))
        owners = {name: places for name, places in owners.items() if name == key}
    if not owners:
        first = (f"{name} = {text}" for name, text in features[0].labels.items() if key in (None, name))
        raise InputError(
            f"no feature matches a place. The first has {listed(first, 8) or 'nothing to match'}. Give the "
            'places such names, or add them as a column to the file of "shares".'
        )
    shapes: Shapes = {}
    for number, place in owners[_naming_property(owners)].items():
        with located(f"feature {number + 1}, of {quoted(place)}"):
            for polygon in _polygons(features[number].geometry):
                shapes.setdefault(place, []).append(polygon)
    if not shapes:
        raise InputError("the features of the places have no geometry. Give a file with their outlines.")
    return shapes


def _naming_property(owners: dict[str, dict[int, str]]) -> str:
    """Return the property that matches most places, unless one that matches half as many contradicts it."""
    places = {name: len(set(matches.values())) for name, matches in owners.items()}
    best = min(owners, key=lambda name: (-places[name], len(owners[name])))
    for name, matches in owners.items():
        if 2 * places[name] >= places[best] and not matches.items() <= owners[best].items():
            raise InputError(
                f"{quoted(best)} and {quoted(name)} both match places, but not alike. Choose one, as in "
                f'shapes = {{ file = "…", property = {quoted(best)} }}.'
            )
    return best


def _polygons(geometry: Any) -> Iterator[Polygon]:
    try:
        if geometry is None:
            return
        for part in geometry["geometries"] if geometry["type"] == "GeometryCollection" else [geometry]:
            kind = part["type"]
            if kind not in ("Polygon", "MultiPolygon", "Point", "MultiPoint"):
                raise InputError(f"a {quoted(kind)} is no outline. Give a Polygon, MultiPolygon or Point.")
            for each in filter(None, part["coordinates"] if "Multi" in kind else [part["coordinates"]]):
                rings = [[each]] if "Point" in kind else map(_closed, each)
                yield list(map(in_degrees, rings))
    except InputError:
        raise
    except (TypeError, LookupError, ValueError, OverflowError):
        raise InputError(f"its geometry is damaged, or is not GeoJSON's. {_CONVERT}") from None


def in_degrees(positions: list[Any]) -> Floats:
    """Return positions as rows of longitude and latitude, without any height."""
    ring = np.array([(position[0], position[1]) for position in positions])
    ring = ring.astype(float, casting="safe").reshape(len(positions), 2)
    if not (on_earth := (abs(ring) <= (360, 90.001)).all(axis=1)).all():
        longitude, latitude = ring[on_earth.argmin()]
        raise InputError(
            f"longitude {longitude:g} and latitude {latitude:g} are not on Earth. Give degrees (WGS 84), and "
            "not projected metres, and see that the two are not swapped."
        )
    return ring


def _closed(ring: list[Any]) -> list[Any]:
    return ring if ring[0] == ring[-1] else [*ring, ring[0]]
