"""Small pieces of GeoJSON."""

import json


def box(west, south, side=1):
    east, north = west + side, south + side
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


def point(longitude, latitude):
    return {"type": "Point", "coordinates": [longitude, latitude]}


def feature(name, geometry):
    return {"type": "Feature", "id": name, "properties": {}, "geometry": geometry}


def collection(features):
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)
