"""Shapes at the seam of a world map, which is mostly the antimeridian.

`mended` decides once, as shapes are read, which way round the world each edge runs. From then on
every edge is the straight line that it seems. `carried` takes such shapes to another map by way
of longitude and latitude, where they are cut along the seam of that map.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import shapely
from shapely import affinity

from geopop.grids.crs import WGS84, geocentric, reproject
from geopop.grids.world import WorldMap, central_meridian, is_rotated, nearest_turn, world_map

# All in degrees. Longitudes this close are one meridian.
_SAME = 1e-5
# No one doubts that an edge crosses the seam if it is then this short.
_SHORT_EDGE = 60
# A box that could run either way is taken across the seam if it is then no wider than this.
_WIDEST_BOX = 120
# Edges are cut to this length, about 2 km, before they are projected, as they bend.
_STRAIGHT = 0.018
# A map of a region is tried in squares of this size, and trusted where it stretches them no more.
_SQUARE, _MOST_STRETCH = 2, 20
# A shape that runs further off a curved rim was not just drawn coarsely.
_OFF_MAP_METRES = 10_000

Points = np.ndarray
_COLLECT = {0: shapely.multipoints, 1: shapely.multilinestrings, 2: shapely.multipolygons}


class _Way(NamedTuple):
    """How the edges of a line that span over half the world are read."""

    short: bool
    sure: bool = True


def _parts(shape: shapely.Geometry | np.ndarray) -> np.ndarray:
    """Single points, lines and polygons."""
    parts = shapely.get_parts(shape)
    while (shapely.get_type_id(parts) > 3).any():
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


def _collected(parts: np.ndarray) -> shapely.Geometry:
    if len(parts) < 2:
        return parts[0] if len(parts) else shapely.Polygon()
    kinds = set(shapely.get_dimensions(parts).tolist())
    return (_COLLECT[kinds.pop()] if len(kinds) == 1 else shapely.geometrycollections)(parts)


def _valid(shape: shapely.Geometry) -> shapely.Geometry:
    return shapely.make_valid(shape, method="structure", keep_collapsed=False)


def _lines(part: shapely.Geometry) -> list[Points]:
    """The rings of a polygon, or a line itself."""
    lines = shapely.get_rings(part) if part.geom_type == "Polygon" else [part]
    return [shapely.get_coordinates(line) for line in lines]


def _short_way(line: Points) -> Points:
    """With longitudes that run on past the seam."""
    turns = np.round(np.diff(line[:, 0], prepend=line[0, 0]) / 360).cumsum()
    return line - np.outer(turns, [360, 0])


def _circles_pole(ring: Points) -> bool:
    return bool(abs(ring[-1, 0] - ring[0, 0]) > 180)


def _long_edges(line: Points) -> np.ndarray:
    """Over half a turn. One of over a whole turn is no jump from side to side."""
    steps = np.abs(np.diff(line[:, 0]))
    return (steps > 180 + _SAME) & (steps < 360.001)


def _spans_the_map(line: Points) -> bool:
    """Whether a line runs up one side of the map, straight across, and down the other side."""
    short = _short_way(line)
    if np.ptp(short[:, 0]) < _SAME:
        return True
    long, steps = _long_edges(line), np.diff(short, axis=0)
    kept = long | (np.abs(steps).max(axis=1) > _SAME)
    long, (east, north) = long[kept], steps[kept].T
    along_seam = np.abs(east) < _SAME
    upright = along_seam & np.roll(along_seam, 1) & np.roll(along_seam, -1)
    return bool((long & upright & (np.roll(north, 1) * np.roll(north, -1) < 0)).any())


def _way_round(line: Points, *, ring: bool) -> _Way:
    """Of a line in degrees. The short way, unless the line only makes sense the long way."""
    long = _long_edges(line)
    if not long.any() or _spans_the_map(line):
        return _Way(short=False)
    short = _short_way(line)
    steps = np.abs(np.diff(short[:, 0]))
    brief = bool(steps[long].max() <= _SHORT_EDGE)
    if not ring:
        return _Way(short=True, sure=brief)

    as_drawn = shapely.LinearRing(line)
    if _circles_pole(short):
        one_hemisphere = (line[:, 1] > 0).all() or (line[:, 1] < 0).all()
        if one_hemisphere and steps.max() <= _SHORT_EDGE:
            return _Way(short=True)
        return _Way(short=not as_drawn.is_simple, sure=as_drawn.is_simple and not one_hemisphere)

    width, height = np.ptp(short, axis=0)
    strip = height > max(3 * width, 5)
    if (brief and not strip and height < 90) or not as_drawn.is_simple:
        return _Way(short=True)
    if not shapely.LineString(short).is_simple:
        return _Way(short=False)
    if len(shapely.Polygon(line).simplify(_SAME).exterior.coords) > 5:
        return _Way(short=True, sure=brief and height < 90)
    # The four corners of a box are also those of the box that lies round the back of the world.
    if brief and height > min(90, 1000 * width):
        return _Way(short=False)
    # Their order cannot tell the two apart, as a shapefile reverses that of GeoJSON.
    return _Way(short=width <= _WIDEST_BOX and height <= 90, sure=False)


def _cut(part: shapely.Geometry, west: float = -180) -> np.ndarray:
    """A valid shape in pieces that lie within the 360 degrees east of ``west``."""
    if part.is_empty:
        return _parts(part)
    left, south, right, north = part.bounds
    first = int((left - west + _SAME) // 360)
    last = max(first, int((right - west - _SAME) // 360))
    pieces = [affinity.translate(part, -360 * turn) for turn in range(first, last + 1)]
    if len(pieces) == 1:
        return _parts(pieces[0])
    return _inside(np.array(pieces), shapely.box(west, south - 1, west + 360, north + 1))


def _inside(parts: np.ndarray, frame: shapely.Geometry) -> np.ndarray:
    """Without the lines and points that are left where a polygon only touches the frame."""
    pieces, owner = shapely.get_parts(shapely.intersection(parts, frame), return_index=True)
    return _parts(pieces[shapely.get_dimensions(pieces) == shapely.get_dimensions(parts)[owner]])


def _closed_at_pole(ring: Points, poles: np.ndarray) -> Points:
    """A ring around the world as the cap of the nearer pole; ``poles`` holds their y."""
    mean = np.average(ring[1:, 1], weights=np.abs(np.diff(ring[:, 0])))
    pole = poles[np.abs(poles - mean).argmin()]
    # From the point nearest the pole, so that the way there crosses no other edge.
    start = np.abs(ring[:-1, 1] - pole).argmin()
    ring = np.vstack([ring[start:-1], ring[: start + 1] + ring[-1] - ring[0]])
    return np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])


def _filled(rings: list[Points], poles: np.ndarray) -> np.ndarray:
    """A polygon from an outline and holes whose longitudes never jump, cut at 180 degrees."""
    closed = (_closed_at_pole(ring, poles) if _circles_pole(ring) else ring for ring in rings)
    outline, *holes = (shapely.union_all(_cut(_valid(shapely.Polygon(one)))) for one in closed)
    return _parts(shapely.difference(outline, shapely.union_all(holes)))


def _roughly_in_degrees(line: Points, world: WorldMap) -> Points:
    """From the middle of the map, and at 180 exactly for points on a curved rim."""
    degrees = world.unrolled(line)[:, 0]
    if not world.turn:
        degrees = np.where(world.on_rim(*line.T), np.copysign(180, degrees), degrees)
    return np.column_stack([degrees, world.latitude(line[:, 1])])


def _mended_part(part: shapely.Geometry, world: WorldMap) -> tuple[np.ndarray | None, bool]:
    """Its pieces on either side of the seam, if it crosses that; and whether that is sure."""
    drawn = _lines(part)
    lines = [world.unrolled(line) for line in drawn]
    if not world.turn and world.metres_off(*drawn[0].T).max() > _OFF_MAP_METRES:
        return None, True  # drawn on the map as on paper, and not projected onto it
    ring = part.geom_type == "Polygon"
    ways = [_way_round(_roughly_in_degrees(line, world), ring=ring) for line in drawn]
    if not ways[0].sure and len(lines) > 1:  # a hole shows which side is the inside
        ways[0] = _Way(
            short=not shapely.intersects_xy(shapely.Polygon(drawn[0]), *drawn[1].T).all()
        )
    sure = all(way.sure for way in ways)
    if not any(way.short for way in ways):
        return None, sure
    lines = [_short_way(line) if way.short else line for line, way in zip(lines, ways, strict=True)]
    pieces = _filled(lines, world.heights[[0, -1]]) if ring else _cut(shapely.LineString(lines[0]))
    return shapely.transform(pieces, world.rolled), sure


def _halved(line: Points, world: WorldMap) -> Points:
    """With no edge that a second reading could take to cross the seam."""
    for edge in np.flatnonzero(_long_edges(world.unrolled(line)))[::-1]:
        line = np.insert(line, edge + 1, np.linspace(line[edge], line[edge + 1], 4)[1:-1], axis=0)
    return line


def _along_rim(line: Points, world: WorldMap) -> Points:
    """An edge between two points on one side of a curved rim follows it, as the seam does."""
    x, y = line.T
    rim, offset = world.on_rim(x, y), x - world.middle
    # A pole that is a point is on both sides, so the other end of the edge has more say.
    side = np.sign(offset) * np.where(world.half_width(y) < 1000 * world.metre, 0.5, 1)
    ends = world.latitude(y)
    counts = np.ceil(np.abs(np.diff(ends)) / _STRAIGHT - _SAME).astype(int)
    follows = rim[1:] & rim[:-1] & (side[1:] + side[:-1] != 0) & (counts > 1)
    for edge in np.flatnonzero(follows)[::-1]:
        latitudes = np.linspace(ends[edge], ends[edge + 1], counts[edge] + 1)[1:-1]
        heights = np.interp(latitudes, world.latitudes, world.heights)
        degrees = np.full(len(heights), np.copysign(180, side[edge] + side[edge + 1]))
        line = np.insert(line, edge + 1, world.rolled(np.column_stack([degrees, heights])), axis=0)
    return line


def _redrawn(part: shapely.Geometry, redraw: Callable[[Points], Points]) -> shapely.Geometry:
    lines = [redraw(line) for line in _lines(part)]
    if sum(map(len, lines)) == shapely.get_num_coordinates(part):
        return part
    if part.geom_type == "Polygon":
        return shapely.Polygon(lines[0], lines[1:])
    return shapely.LineString(lines[0])


def _near_seam(shapes: np.ndarray, world: WorldMap) -> np.ndarray:
    """The positions of the shapes that span half the map, or reach a curved rim."""
    bounds = shapely.bounds(shapes)
    west, south, east, north = bounds.T
    wide = east - west > np.minimum(world.half_width(south), world.half_width(north))
    return np.flatnonzero((wide | world.reaches_rim(bounds)) & np.isfinite(bounds).all(axis=1))


def mended(shapes: np.ndarray, wkt: str) -> tuple[np.ndarray, dict[int, bool]]:
    """Shapes split where they cross their map's seam; and for those in doubt, whether they were."""
    if (world := world_map(wkt)) is None:
        return shapes, {}
    shapes, doubted = shapes.copy(), {}
    if world.is_mercator:  # PROJ writes a pole as infinity, or as a few times the Earth's girth
        low, high = [-np.inf, world.heights[0]], [np.inf, world.heights[-1]]
        _, south, _, north = shapely.bounds(shapes).T
        polar = ((south < low[1]) | (north > high[1])) & (south < high[1]) & (north > low[1])
        shapes[polar] = shapely.transform(shapes[polar], lambda xy: xy.clip(low, high))
    for index in _near_seam(shapes, world):
        parts = _parts(shapes[index])
        pieces, crosses, changed = [[part] for part in parts], False, False
        for k in _near_seam(parts, world):
            if not shapely.get_dimensions(parts[k]):
                continue
            split, sure = _mended_part(parts[k], world)
            if not sure:
                doubted[int(index)] = split is not None
            if split is not None:
                pieces[k], crosses = list(split), True
            if split is not None or not sure:
                pieces[k] = [_redrawn(one, partial(_halved, world=world)) for one in pieces[k]]
            if not world.turn:
                pieces[k] = [_redrawn(one, partial(_along_rim, world=world)) for one in pieces[k]]
            changed |= crosses or pieces[k][0] is not parts[k]
        if changed:
            shapes[index] = _collected(np.array([one for own in pieces for one in own]))
    return shapes, doubted


def within_turn(shape: shapely.Geometry, world: WorldMap, middle: float) -> shapely.Geometry:
    """A shape on a map that repeats, brought within half a turn of the x ``middle``."""
    west = world.unrolled(np.array([[middle, 0]]))[0, 0] - 180
    parts = _east_of(_parts(shapely.transform(shape, world.unrolled)), west)
    parts = _rejoined(parts, 180, west)
    return shapely.transform(_collected(parts), world.rolled)


def _east_of(parts: np.ndarray, west: float) -> np.ndarray:
    """Parts in degrees, in pieces that lie within the 360 degrees east of ``west``."""
    left, _, right, _ = shapely.bounds(parts).T
    beyond = (left < west - _SAME) | (right > west + 360 + _SAME)
    return np.concatenate([parts[~beyond], *(_cut(_valid(one), west) for one in parts[beyond])])


def _rejoined(parts: np.ndarray, longitude: float, west: float) -> np.ndarray:
    """Polygons that were split along a meridian as one, with no hairline left between them."""
    longitude -= 360 * ((longitude - west) // 360)
    left, _, right, _ = shapely.bounds(parts).T
    split = (left < longitude + _SAME) & (right > longitude - _SAME)
    if (split := split & (shapely.get_dimensions(parts) == 2)).sum() < 2:
        return parts
    halves = shapely.transform(
        parts[split], lambda xy: np.where(np.abs(xy - longitude) < [_SAME, 0], longitude, xy)
    )
    return np.append(parts[~split], _parts(shapely.union_all(_valid(halves))))


def _upright_world(wkt: str) -> WorldMap | None:
    return None if is_rotated(wkt) else world_map(wkt)


def _moved(points: Points, source: str, target: str) -> Points:
    return np.column_stack(reproject(points[:, 0], points[:, 1], source, target))


def _from_world(parts: np.ndarray, world: WorldMap) -> tuple[np.ndarray, bool]:
    """Parts in degrees, with longitudes that never jump; and whether all are on the Earth."""
    if world.turn:
        return shapely.transform(parts, world.to_degrees), True
    points, owner = shapely.get_coordinates(parts, return_index=True)
    off = world.metres_off(*points.T)
    on_map = np.bincount(owner, (off < 0) | world.on_rim(*points.T), len(parts)) > 0
    on_map |= shapely.intersects_xy(parts, world.middle, world.heights.mean())
    whole = on_map.any() and off.max() <= _OFF_MAP_METRES
    return shapely.transform(parts[on_map], world.to_degrees), bool(whole)


def _from_region(parts: np.ndarray, wkt: str) -> tuple[np.ndarray, bool]:
    """As `_from_world`, from a map on which a shape may lie across 180 degrees or over a pole."""
    pieces, whole, poles = [parts[:0]], True, np.array([-90.0, 90.0])
    for part in parts:
        found = [_moved(line, wkt, WGS84) for line in _lines(part)]
        lines = [line[~np.isnan(line[:, 0])] for line in found]
        whole &= sum(map(len, lines)) == sum(map(len, found))
        if len(lines[0]) <= shapely.get_dimensions(part):
            continue
        if part.geom_type != "Polygon":
            line = _short_way(lines[0])
            pieces.append(_parts((shapely.LineString if len(line) > 1 else shapely.Point)(line)))
            continue
        rings = [_short_way(np.vstack([line, line[0]])) for line in lines if len(line) > 2]
        filled = shapely.Polygon(part.exterior)
        held = shapely.intersects_xy(filled, *reproject(0, poles, WGS84, wkt))
        if held.all():  # then its outline goes around what it leaves out
            rings.insert(0, shapely.get_coordinates(shapely.box(-180, -90, 180, 90)))
        pieces.append(_filled(rings, poles[held] if held.any() else poles))
    return np.concatenate(pieces), whole


@lru_cache(maxsize=16)
def _ground_shown(wkt: str) -> shapely.Geometry:
    """Where, in degrees, a map of a region is still a map: not torn, folded or blown up."""
    west = central_meridian(wkt) - 180
    # Thin strips between the squares take the tears of an interrupted map, such as Goode's.
    meridians = (np.arange(0, 361, _SQUARE)[:, None] + [-_SAME, _SAME]).ravel()[1:-1]
    meridians[[0, -1]] = 0, 360
    longitude, latitude = np.meshgrid(west + meridians, np.arange(-90.0, 91, _SQUARE))
    x, y = reproject(longitude.clip(west + _SAME, west + 360 - _SAME), latitude, WGS84, wkt)
    errors = geocentric(x, y, wkt) - geocentric(longitude, latitude, WGS84)
    places = np.where(np.linalg.norm(errors, axis=-1) < 10, x + 1j * y, np.nan)  # km
    lengths = np.maximum(
        np.abs(places[1:, 1:] - places[:-1, :-1]), np.abs(places[1:, :-1] - places[:-1, 1:])
    )
    shown = lengths < _MOST_STRETCH * np.nanpercentile(lengths, 25)
    # One box for each run of squares along a row.
    rows, ends = np.nonzero(np.diff(shown, prepend=False, append=False))
    left, right, rows = ends[::2], ends[1::2], rows[::2]
    ground = shapely.union_all(
        shapely.box(
            longitude[0, left], latitude[rows, 0], longitude[0, right], latitude[rows + 1, 0]
        )
    )
    return shapely.segmentize(ground, _STRAIGHT)


def carried(
    shape: shapely.Geometry, source: str, target: str, middle: float
) -> tuple[shapely.Geometry, bool]:
    """A shape with short edges on another map, and whether all of it is on the Earth.

    A map that repeats is taken around the x ``middle``. One of a region leaves out the far side
    of the world. The result may need repair where its pieces meet again.
    """
    parts, origin = _parts(shape), _upright_world(source)
    parts, whole = _from_world(parts, origin) if origin else _from_region(parts, source)
    world, meridian = _upright_world(target), central_meridian(target)
    if world and world.turn:
        meridian += world.unrolled(np.array([[middle, 0]]))[0, 0]
    parts = _east_of(parts, meridian - 180)
    for split in {180.0, origin.meridian + 180 if origin else 180.0}:
        parts = _rejoined(parts, split, meridian - 180)
    if world:
        project = world.from_degrees
    else:
        ground = _ground_shown(target)
        within = shapely.covers(ground, shapely.envelope(parts))
        parts = np.append(parts[within], _inside(_valid(parts[~within]), ground))
        project = partial(_regional, wkt=target)
    return shapely.transform(shapely.segmentize(_collected(parts), _STRAIGHT), project), whole


def _regional(points: Points, wkt: str) -> Points:
    """Points in degrees on a map of a region. A cone has two sides to its seam too."""
    meridian = central_meridian(wkt)
    longitude = points[:, 0].clip(meridian - 180 + 1e-9, meridian + 180 - 1e-9)
    return np.column_stack(reproject(nearest_turn(longitude, 0, 360), points[:, 1], WGS84, wkt))
