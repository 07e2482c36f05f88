"""Users' shapes made fit for overlay: valid, and measured in the cells of a grid."""

from collections.abc import Iterator
from itertools import chain

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine
from exactextract import exact_extract
from exactextract.feature import Feature, FeatureSource
from exactextract.raster import NumPyRasterSource
from rasterio import features

from geopop.compute import chunks
from geopop.errors import InputError, counted, source_of, warn
from geopop.grids import seam
from geopop.grids.crs import EQUAL_AREA, WGS84, load_crs, parse_crs, same_crs
from geopop.grids.grid import Grid
from geopop.grids.world import world_map

# Edges are cut to this length before they are projected, as they bend.
_STRAIGHT_KM = 2.0
# A shape that is no wider than this on two maps is torn by neither.
_LOCAL_KM = 5000
# The attribute of a frame that names the column which was its file's primary key.
PRIMARY_KEY = "primary_key"


def row_name(frame: gpd.GeoDataFrame, position: int) -> str:
    label = frame.index[position]
    from_file = "source" in frame.attrs and frame.index.dtype.kind == "i" and not frame.index.name
    return f"feature {label + 1}" if from_file else f"row {label}"


def is_blank(shapes: np.ndarray) -> np.ndarray:
    return shapely.is_missing(shapes) | shapely.is_empty(shapes)


def repair(shapes: np.ndarray) -> int:
    """Make invalid shapes valid in place, and count them."""
    # Not is_valid, which turns off every thread's warnings while it runs.
    broken = (shapely.is_valid_reason(shapes) != "Valid Geometry") & ~is_blank(shapes)
    # "structure" keeps ground that two parts of one shape both cover; the default drops it.
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    return int(broken.sum())


def check_frame(frame: gpd.GeoDataFrame, role: str) -> str:
    """The CRS of a GeoDataFrame."""
    if not isinstance(frame, gpd.GeoDataFrame) or frame.active_geometry_name is None:
        raise InputError(
            f"{role} must be a GeoDataFrame with geometry, not {type(frame).__name__}. "
            "Open a file with geopop.read_vector."
        )
    if frame.crs is None:
        raise InputError(f"{source_of(frame, role)}: there is no CRS. State it with .set_crs(...).")
    return frame.crs.to_wkt()


def clean_shapes(frame: gpd.GeoDataFrame, role: str) -> tuple[np.ndarray, str]:
    """The valid, flat shapes of a GeoDataFrame, and their CRS."""
    wkt, source = check_frame(frame, role), source_of(frame, role)
    shapes = shapely.force_2d(frame.geometry.to_numpy())
    if frame.crs.is_geographic and not is_blank(shapes).all():
        west, south, east, north = shapely.total_bounds(shapes)
        if max(-west, east) > 361 or max(-south, north) > 90.5:
            raise InputError(
                f"{source}: the CRS is in degrees, but x runs from {west:.8g} to {east:.8g} and y "
                f"from {south:.8g} to {north:.8g}. State the true CRS with `assume_crs=`, or "
                "swap x and y."
            )
    shapes, doubted = seam.mended(shapes, wkt)
    if doubted:
        position, short = next(iter(doubted.items()))
        warn(
            f"{source}: {counted(len(doubted), 'shape')} could run either way round the world, "
            f"with an edge of over 180 degrees. The first, {row_name(frame, position)}, is taken "
            f"{'the short way, across the seam of its map' if short else 'as it is drawn'}. "
            "If that is wrong, add a point in the middle of each such edge."
        )
    if repaired := repair(shapes):
        warn(f"{source}: repaired {counted(repaired, 'invalid shape')}.")
    return shapes, wkt


def polygons_only(shapes: np.ndarray) -> np.ndarray:
    """Each shape's polygons without its lines and points; an empty polygon if it has none."""
    shapes = shapes.copy()
    for index in np.flatnonzero(shapely.get_type_id(shapes) == 7):  # collections
        parts = shapely.get_parts(shapes[index])
        shapes[index] = shapely.union_all(parts[shapely.get_dimensions(parts) == 2])
    shapes[~(shapely.area(shapes) > 0)] = shapely.Polygon()
    return shapes


def densified(shapes: np.ndarray, wkt: str) -> np.ndarray:
    unit_km = Grid(1, 1, 0, 0, 1, 1, wkt).unit_km
    return shapely.segmentize(shapes, _STRAIGHT_KM / unit_km)


def _is_local(bounds: np.ndarray, km: tuple[float, float]) -> np.ndarray:
    """Whether boxes, in units so many km high and wide, are small enough. Blank ones are."""
    west, south, east, north = bounds.T
    with np.errstate(invalid="ignore"):
        size = np.maximum((north - south) * km[0], (east - west) * km[1])
    return (size <= _LOCAL_KM) | np.isnan(west)


def placed(shapes: np.ndarray, wkt: str, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """As `in_cells`, with no warning; and the positions of shapes that are not all on Earth."""

    def point_by_point(points: np.ndarray) -> np.ndarray:
        row, column = grid.locate(points[:, 0], points[:, 1], wkt)
        return np.nan_to_num(np.column_stack([column, row]), nan=np.inf, posinf=np.inf)

    def as_cells(points: np.ndarray) -> np.ndarray:
        x, y = points.T
        return np.column_stack(
            [(x - grid.west) / grid.cell_width, (grid.north - y) / grid.cell_height]
        )

    same, world = same_crs(wkt, grid.wkt), world_map(wkt)
    if same and not (world and world.turn):
        return shapely.transform(shapes, as_cells), np.arange(0)
    # Most shapes can move point by point. Those that are large, torn or at a rim need more care.
    bounds = shapely.bounds(shapes)
    simple = _is_local(bounds, Grid(1, 1, 0, 0, 1, 1, wkt).cell_km)
    if world:
        simple &= ~world.reaches_rim(bounds)
    shapes = shapes if same else densified(shapes, wkt)
    moved = np.array(shapes)
    moved[simple] = shapely.transform(shapes[simple], point_by_point)
    simple &= _is_local(shapely.bounds(moved), grid.cell_km)

    off_earth = []
    for index in np.flatnonzero(~simple):
        if same and world:
            shape = seam.within_turn(shapes[index], world, grid.middle)
        else:
            shape, whole = seam.carried(shapes[index], wkt, grid.wkt, grid.middle)
            off_earth += [] if whole else [index]
        moved[index] = shapely.transform(shape, as_cells)
    if not (same and simple.all()):
        repair(moved)
    return moved, np.array(off_earth, dtype=np.int64)


def in_cells(shapes: np.ndarray, wkt: str, grid: Grid) -> np.ndarray:
    """Clean shapes with x as the column and y as the row.

    The map of a region has no place for what lies on the far side of the world, which is left out.
    """
    moved, off_earth = placed(shapes, wkt, grid)
    if len(off_earth):
        x, y = shapely.get_coordinates(shapes[off_earth[0]])[0]
        warn(
            f"of {counted(len(off_earth), 'shape')} in {load_crs(wkt).name!r}, some or all lies "
            f"off the map of the Earth and is left out; the first starts at x={x:.8g}, y={y:.8g}. "
            "Check that the CRS is the right one."
        )
    return moved


def ground_areas(shapes: np.ndarray, wkt: str) -> np.ndarray:
    """Of clean shapes, in square metres."""
    return shapely.area(placed(shapes, wkt, Grid(1, 1, 0, 0, 1, 1, parse_crs(EQUAL_AREA)))[0])


def in_one_crs(frames: list[gpd.GeoDataFrame], role: str) -> list[gpd.GeoDataFrame]:
    """Frames fit to be joined: in degrees if their CRSs differ, as no region's map suits all."""
    if all(frame.crs == frames[0].crs for frame in frames):
        return frames
    degrees, moved = Grid(180, 360, -180, 90, 1, 1, WGS84), []
    for frame in frames:
        cells = in_cells(*clean_shapes(frame, role), degrees)
        shapes = shapely.transform(cells, lambda xy: np.column_stack(degrees.position(*xy.T[::-1])))
        name = frame.active_geometry_name
        moved.append(frame.set_geometry(gpd.GeoSeries(shapes, frame.index, WGS84, name=name)))
    return moved


def near_tile(shapes: np.ndarray, tile: chunks.Tile, margin: float) -> np.ndarray:
    """Shapes given in cells, as seen from a tile's corner; empty if they are far from it."""
    (rows, columns), (west, north, east, south) = tile, shapely.bounds(shapes).T
    near = (east >= columns.start - margin) & (west <= columns.stop + margin)
    near &= (south >= rows.start - margin) & (north <= rows.stop + margin)
    moved = np.full(len(shapes), shapely.Polygon(), dtype=object)
    moved[near] = shapely.transform(shapes[near], lambda xy: xy - [columns.start, rows.start])
    return moved


def touched(shapes: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The cells that shapes, given in cells, touch; and the rim, for shapes just beyond it."""
    out = np.zeros(shape, dtype=np.uint8)
    parts = shapely.get_parts(shapes)
    if len(parts := parts[~shapely.is_empty(parts)]):
        corner = Affine.translation(1e-7, 1e-7)  # GDAL takes the identity for no transform at all
        with chunks.WARNINGS_LOCK:
            features.rasterize(parts, out=out, transform=corner, all_touched=True)
    out[[0, -1]] = out[:, [0, -1]] = 1
    return out.view(np.bool_)


def outlines(labels: np.ndarray, count: int, grid: Grid) -> np.ndarray:
    """The cells of each label from 1 to ``count``, as polygons on the grid's map."""

    def traced(tile: chunks.Tile, own: np.ndarray) -> list[tuple[int, shapely.Geometry]]:
        corner = Affine.translation(tile[1].start + 1, tile[0].start + 1)  # never the identity
        if not own.any():
            return []
        with chunks.WARNINGS_LOCK:
            found = list(features.shapes(np.ascontiguousarray(own), own > 0, transform=corner))
        return [(int(number) - 1, shapely.geometry.shape(outline)) for outline, number in found]

    parts: list[list[shapely.Geometry]] = [[] for _ in range(count)]
    for number, part in chain.from_iterable(chunks.gathered(traced, labels)):
        parts[number].append(part)
    if chunks.is_chunked(labels):
        parts = [list(shapely.get_parts(shapely.union_all(own).simplify(0))) for own in parts]
    shapes = np.array([shapely.MultiPolygon(own) for own in parts], dtype=object)
    return shapely.transform(shapes, lambda xy: np.column_stack(grid.position(*(xy.T[::-1] - 1))))


class _Shape(Feature):
    """Hands exactextract WKB; its own GeoPandas source goes through JSON, many times slower."""

    def __init__(self, wkb: bytes) -> None:
        Feature.__init__(self)
        self.wkb = wkb

    def geometry(self) -> bytes:
        return self.wkb

    def fields(self) -> list[str]:
        return []


class _Shapes(FeatureSource):
    def __init__(self, shapes: np.ndarray) -> None:
        super().__init__()
        self.shapes = shapes

    def count(self) -> int:
        return len(self.shapes)

    def __iter__(self) -> Iterator[_Shape]:
        return map(_Shape, shapely.to_wkb(self.shapes))

    def srs_wkt(self) -> None:
        return None


def coverage(
    polygons: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each overlap of a polygon, given in cells, with a cell: polygon, flat cell and its share."""
    rows, columns = shape
    west, north, east, south = shapely.bounds(polygons).T
    near = np.flatnonzero((east > 0) & (west < columns) & (south > 0) & (north < rows))
    if not len(near):
        return near, near, np.zeros(0)
    upright = shapely.transform(polygons[near], lambda xy: xy * [1, -1])
    raster = NumPyRasterSource(np.broadcast_to(np.int8(0), shape), 0, -rows, columns, 0)
    found = exact_extract(raster, _Shapes(upright), ["cell_id", "coverage"])
    cells, shares = ([one["properties"][key] for one in found] for key in ("cell_id", "coverage"))
    owner = np.repeat(near, [len(part) for part in cells])
    return owner, np.concatenate(cells).astype(np.int64), np.concatenate(shares, dtype=np.float64)
