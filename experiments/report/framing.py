"""From longitude and latitude to the page: a projection that suits the places, and insets for far ones."""

import functools
import math
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox
from scipy.cluster.hierarchy import fclusterdata
from scipy.spatial import KDTree

from ode.arrays import Floats, Ints
from ode.files.geojson import Outlines, Polygon

_WIDEST_CAP = math.radians(60)  # from the middle. Past it, an azimuthal projection bends shapes too much
_OCEAN = 60  # degrees of longitude with no place, at which a wide map is cut
_GAP, _GAP_BETWEEN_INSETS = 0.05, 0.2  # of the whole map's size
_MOST_REMOTE = 0.1  # of the places
_MOST_INSETS = 4
_WORTH_INSETS = 0.75  # of the map's size, which is what leaving the remote places out must cut it to
_INSET, _LARGEST_DOT = 0.17, 0.018  # of the main map's size


class Layout(NamedTuple):
    """A flat map.

    Attributes:
        paths: By place, in the order to draw them: the largest first, so that none is hidden.
        dots: Where each place is that has only a position.
        insets: The box of each, and the places in it.
    """

    paths: dict[str, Path]
    dots: dict[str, Floats]
    insets: list[tuple[Bbox, list[str]]]


@functools.lru_cache(maxsize=2)
def layout_of(outlines: Outlines) -> Layout:
    """Lay the places out. A position becomes a dot."""
    names, shapes = list(outlines.by_place), list(outlines.by_place.values())
    flat = _projected(shapes)
    remote = _remote_groups(flat)
    main = np.setdiff1d(np.arange(len(names)), np.concatenate([[], *remote]))
    paths = dict(zip(main, _projected([shapes[i] for i in main]) if remote else flat, strict=True))
    frame, insets = _box(list(paths.values())), []
    size = max(frame.size) or 1.0
    for number, group in enumerate(remote):
        side = _INSET * size
        box = Bbox.from_bounds(frame.x0 + 1.45 * side * number, frame.y0 - 1.15 * side, 1.4 * side, side)
        own = _box(parts := _projected([shapes[i] for i in group]))
        scale = 1 / max(*(np.divide(own.size, box.size) / 0.9), 1)
        move = Affine2D().translate(*-(own.p0 + own.p1) / 2).scale(scale).translate(*(box.p0 + box.p1) / 2)
        paths |= {i: path.transformed(move) for i, path in zip(group, parts, strict=True)}
        insets.append((box, [names[i] for i in group]))
    radius = size * min(_LARGEST_DOT, 0.25 / math.sqrt(len(names)))
    order = sorted(paths, key=lambda i: -np.ptp(paths[i].vertices, axis=0).prod())
    dots = {names[i]: _box([path]).p0 for i, path in paths.items() if len(path) == 1}
    drawn = {names[i]: paths[i] for i in order} | {
        x: Path.circle(tuple(at), radius) for x, at in dots.items()
    }
    return Layout(drawn, dots, insets)


def _box(paths: list[Path]) -> Bbox:
    corners = np.concatenate([path.vertices for path in paths])
    return Bbox([corners.min(axis=0), corners.max(axis=0)])


def _projected(shapes: list[list[Polygon]]) -> list[Path]:
    """Return each place's path, in about the Earth's radii.

    That is on Lambert's azimuthal equal-area projection about the places' middle, which has no date line.
    Places that span much of the world are on the equirectangular one, cut at the widest ocean.
    """
    rings = [ring for polygons in shapes for polygon in polygons for ring in polygon]
    lengths = list(map(len, rings))
    longitude, latitude = np.radians(np.concatenate(rings)).T
    across = np.cos(latitude)
    on_globe = np.column_stack([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)])
    middle = (on_globe.min(axis=0) + on_globe.max(axis=0)) / 2
    middle /= np.linalg.norm(middle) or 1
    if (cosines := on_globe @ middle).min() > math.cos(_WIDEST_CAP):
        meridian = math.atan2(middle[1], middle[0])
        east = np.array([-math.sin(meridian), math.cos(meridian), 0])
        flat = (
            on_globe @ np.column_stack([east, np.cross(middle, east)]) * np.sqrt(2 / (1 + cosines))[:, None]
        )
    else:
        centres = np.array([ring[:, 0].mean() for ring in rings])
        ordered = np.sort(centres % 360)
        gaps = np.diff(ordered, prepend=ordered[-1] - 360)
        west = ordered[gaps.argmax()] - 1 if gaps.max() > _OCEAN else -180
        turns = np.repeat((centres - west) // 360, lengths)
        flat = np.column_stack([longitude - 2 * np.pi * turns, latitude])
    pieces = iter(np.split(flat, np.cumsum(lengths)))
    return [
        Path.make_compound_path(*(_ring(next(pieces), i > 0) for x in polygons for i in range(len(x))))
        for polygons in shapes
    ]


def _ring(corners: Floats, hole: bool) -> Path:
    """Matplotlib leaves a ring empty only if it winds against the one around it."""
    x, y = (corners - corners[0]).T
    clockwise = x[:-1] @ y[1:] < x[1:] @ y[:-1]
    return Path(corners if clockwise == hole else corners[::-1], closed=len(corners) > 1)


def _remote_groups(paths: list[Path]) -> list[Ints]:
    """Return groups of a few places that lie far from the rest, if the map is much smaller without them."""
    centres = np.array([np.median(np.asarray(path.vertices), axis=0) for path in paths])
    if len(paths) < 1 / _MOST_REMOTE or not (size := max(_box(paths).size)):
        return []
    spacing = np.median(KDTree(centres).query(centres, 2)[0][:, 1])
    cluster = _clusters(centres, gap := max(_GAP * size, 4 * spacing))
    core = _box([paths[i] for i in np.flatnonzero(cluster == np.bincount(cluster).argmax())])
    far = np.flatnonzero([not core.padded(gap / 2).contains(*centre) for centre in centres])
    if not 0 < len(far) <= _MOST_REMOTE * len(paths) or max(core.size) > _WORTH_INSETS * size:
        return []
    cluster = _clusters(centres[far], _GAP_BETWEEN_INSETS * size)
    return [far[cluster == each] for each in np.unique(cluster)] if cluster.max() <= _MOST_INSETS else []


def _clusters(points: Floats, gap: float) -> Ints:
    """Number the points' clusters from 1, by single linkage. Rounding them to a grid bounds the work."""
    cells, cell = np.unique(np.round(3 * points / gap), axis=0, return_inverse=True)
    numbers = fclusterdata(cells, 3, "distance") if len(cells) > 1 else np.ones(1, int)
    return np.asarray(numbers[cell.ravel()])
