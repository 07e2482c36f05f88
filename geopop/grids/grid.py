"""What a grid is, and the way between xarray and plain north-up arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import rioxarray  # noqa: F401  (adds the .rio accessor)
import xarray as xr
from affine import Affine
from numpy.typing import ArrayLike
from rasterio.crs import CRS

from geopop.compute import chunks
from geopop.errors import InputError, source_of, warn
from geopop.grids.crs import load_crs, reproject
from geopop.grids.nodata import DECODED, Coding, Survey
from geopop.grids.units import Unit, parse_unit
from geopop.grids.world import nearest_turn, onto_map, world_map
from geopop.messages import lacking

# Cell edges closer than this share of a cell are the same edge.
TOLERANCE = 0.01
# The latitudes of a climate model's Gaussian grid are up to 0.016 of a cell from even steps.
_NEARLY_EVEN = 0.02
_AXES = (("y", "x"), ("lat", "lon"), ("latitude", "longitude"), ("northing", "easting"))


@dataclass(frozen=True)
class Grid:
    """Rows run south from ``north`` and columns east from ``west``, in the units of the CRS."""

    rows: int
    columns: int
    west: float
    north: float
    cell_width: float
    cell_height: float
    wkt: str

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def transform(self) -> Affine:
        return Affine(self.cell_width, 0, self.west, 0, -self.cell_height, self.north)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        east, south = self.position(self.rows, self.columns)
        return self.west, south, east, self.north

    @property
    def in_degrees(self) -> bool:
        return load_crs(self.wkt).is_geographic

    @property
    def unit_km(self) -> float:
        """The length of one unit of the CRS; for an angle, along a meridian."""
        factor = load_crs(self.wkt).axis_info[0].unit_conversion_factor
        return factor * 6371.0 if self.in_degrees else factor / 1000

    @property
    def cell_km(self) -> tuple[float, float]:
        """A cell's height and width on the map."""
        return self.cell_height * self.unit_km, self.cell_width * self.unit_km

    def position(self, row: Any, column: Any) -> tuple[Any, Any]:
        """The x and y of a place given in cells; a cell's centre is at +0.5."""
        return self.west + column * self.cell_width, self.north - row * self.cell_height

    @property
    def turn(self) -> float | None:
        """How far along x the map repeats, as one in degrees or Mercator's does; else None."""
        world = world_map(self.wkt)
        return world.turn if world else None

    @property
    def middle(self) -> float:
        """The x around which a map that repeats is taken."""
        return self.west + self.columns * self.cell_width / 2

    def project(self, x: ArrayLike, y: ArrayLike, wkt: str) -> tuple[np.ndarray, np.ndarray]:
        """Points of another CRS in this one. If the map repeats, on the turn nearest the grid."""
        given = np.broadcast_arrays(np.asarray(x, np.float64), np.asarray(y, np.float64))
        x, y = reproject(given[0], given[1], wkt, self.wkt)
        if (world := world_map(wkt)) and not world.turn and (lost := np.isnan(x)).any():
            # PROJ refuses a point that rounding has put a hair beyond a curved rim.
            rim = lost & world.on_rim(*given)
            x, y = np.array(x), np.array(y)
            x[rim], y[rim] = reproject(*onto_map(given[0][rim], given[1][rim], wkt), wkt, self.wkt)
        if turn := self.turn:
            reach = max(turn, self.columns * self.cell_width) / 2
            far = np.abs(x - self.middle) > reach * (1 + 5e-9)
            x = np.where(far, nearest_turn(x, self.middle, turn), x) if far.any() else x
        return x, y

    def locate(self, x: ArrayLike, y: ArrayLike, wkt: str) -> tuple[np.ndarray, np.ndarray]:
        """The row and column, with fractions, of points of any CRS."""
        x, y = self.project(x, y, wkt)
        return (self.north - y) / self.cell_height, (x - self.west) / self.cell_width

    def reach_in(self, other: "Grid", count: int = 65) -> tuple[np.ndarray, np.ndarray]:
        """Rows and columns of another grid that span this one, also across a seam or at a rim."""
        x, y = onto_map(*self.position(*self.sample(count)), self.wkt)
        rows, columns = other.locate(x, y, self.wkt)
        if world := world_map(other.wkt):
            degrees = world.unrolled(np.column_stack(other.position(rows, columns)))[:, 0]
            lattice = degrees.reshape(count, count)
            if any((np.abs(np.diff(lattice, axis=axis)) > 180).any() for axis in (0, 1)):
                rows = np.append(rows, [np.nanmin(rows), np.nanmax(rows)])
                columns = np.append(columns, [0, other.columns])
        return rows, columns

    def flat_cells(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """The flat index of the cell that holds each place, or -1. The grid's rim is within it."""
        rim = 1e-8
        on = (
            (row >= -rim)
            & (row <= self.rows + rim)
            & (column >= -rim)
            & (column <= self.columns + rim)
        )
        row, column = (np.where(on, axis, 0).astype(np.int64) for axis in (row, column))
        cells = row.clip(max=self.rows - 1) * self.columns + column.clip(max=self.columns - 1)
        return np.where(on, cells, -1)

    def part(self, rows: slice, columns: slice) -> "Grid":
        west, north = self.position(rows.start, columns.start)
        height, width = rows.stop - rows.start, columns.stop - columns.start
        return replace(self, rows=height, columns=width, west=west, north=north)

    def sample(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of a lattice of points from edge to edge."""
        steps = np.linspace(0, 1, count)
        row, column = np.meshgrid(steps * self.rows, steps * self.columns, indexing="ij")
        return row.ravel(), column.ravel()

    def offset_in(self, other: "Grid") -> tuple[int, int] | None:
        """Where this grid starts in the other, if the two have the same cells but for rounding."""
        if self == other:
            return 0, 0
        own = np.array(self.sample(4))
        x, y = reproject(*self.position(*own), self.wkt, other.wkt)
        # Grids that together span more than the world may meet round the back of it.
        span = np.ptp([*x, *other.bounds[::2]]) - TOLERANCE * other.cell_width
        widest = max(other.turn or np.inf, np.ptp(x), other.columns * other.cell_width)
        if other.in_degrees or span > widest:
            x, y = other.project(x, y, other.wkt)
        shift = [(other.north - y) / other.cell_height, (x - other.west) / other.cell_width] - own
        whole = np.round(shift[:, :1])
        if not (np.abs(shift - whole) <= TOLERANCE).all():
            return None
        return int(whole[0, 0]), int(whole[1, 0])

    def same_as(self, other: "Grid") -> bool:
        return self.shape == other.shape and self.offset_in(other) == (0, 0)

    def wrap(
        self,
        values: np.ndarray,
        name: str,
        *,
        leading: Mapping[str, Any] | None = None,
        like: xr.DataArray | None = None,
    ) -> xr.DataArray:
        """A DataArray of north-up values.

        It takes the coordinates of ``like``, in their order, if that lies on this grid: xarray
        aligns by exact labels, and users subtract a result from what they passed in.
        """
        x, y = self.position(np.arange(self.rows) + 0.5, np.arange(self.columns) + 0.5)
        transform = self.transform
        if like is not None and describe(like, "the grid")[0] == self:
            y, x = (like.coords.variables[axis].values for axis in _axes(like, "the grid"))
            if y[0] < y[-1]:
                values = values[..., ::-1, :]
                transform = Affine(*transform[:4], self.cell_height, self.bounds[1])
            if x[0] > x[-1]:
                values = values[..., ::-1]
                transform = Affine(-self.cell_width, 0, self.bounds[2], *transform[3:6])
        reference, x_attrs, y_attrs = _cf_attributes(self.wkt)
        reference = reference | {"GeoTransform": " ".join(map(str, transform.to_gdal()))}
        leading = leading or {}
        coords = {
            **leading,
            "y": ("y", y, y_attrs),
            "x": ("x", x, x_attrs),
            "spatial_ref": ((), 0, reference),
        }
        data = xr.DataArray(values, coords, (*leading, "y", "x"), name)
        data.encoding.update({"grid_mapping": "spatial_ref", DECODED: True})
        return data


# Gives the places that matter within a grid, so that only the windows around them are read.
Locator = Callable[[Grid], tuple[np.ndarray, np.ndarray]]


@lru_cache(maxsize=32)
def _cf_attributes(wkt: str) -> tuple[dict, dict, dict]:
    blank = xr.DataArray([[0]], {"y": [0.0], "x": [0.0]}, ("y", "x"))
    blank = blank.rio.write_crs(wkt).rio.write_coordinate_system()
    return blank.spatial_ref.attrs, blank.x.attrs, blank.y.attrs


@lru_cache(maxsize=32)
def _normal_wkt(wkt: str) -> str:
    return CRS.from_user_input(wkt).to_wkt()


def _axes(data: xr.DataArray, source: str) -> tuple[str, str]:
    for axes in _AXES:
        if all(axis in data.dims and axis in data.coords for axis in axes):
            return axes
    raise InputError(
        f"{source} needs the dimensions y and x, with coordinates; it has {data.dims}."
    )


def edge_and_step(
    centres: np.ndarray, stored_edge: float, stored_step: float, source: str
) -> tuple[float, float]:
    """The outer edge of the first cell and the signed step along one axis.

    The stored transform is exact, but slicing and coarsening leave it stale: the coordinates rule.
    """
    count = len(centres)
    noise = float(np.spacing(np.abs(centres).max()))
    centres = centres.astype(np.float64)
    ranks = np.arange(count)
    measured = (centres[-1] - centres[0]) / (count - 1) if count > 1 else stored_step
    # Steps that are only nearly even are measured away from the ends.
    inner = (count // 4, count - 1 - count // 4)
    middle = np.diff(centres[list(inner)])[0] / max(inner[1] - inner[0], 1)
    for edge, step, tolerance in (
        (stored_edge, stored_step, 1e-6),
        (centres[0] - measured / 2, measured, TOLERANCE),
        (centres[inner[0]] - (inner[0] + 0.5) * middle, middle, _NEARLY_EVEN),
    ):
        drift = np.abs(edge + (ranks + 0.5) * step - centres).max()
        if step != 0 and drift <= tolerance * abs(step) + noise:
            return float(edge), float(step)
    raise InputError(
        f"{source}: its cells are not evenly spaced, or their size is unknown. "
        "Give it regular coordinates and a transform (.rio.write_transform)."
    )


def describe(data: xr.DataArray, role: str) -> tuple[Grid, tuple[slice, slice]]:
    """The grid that a DataArray lies on, and the slices that turn it north-up."""
    source = source_of(data, role)
    if not isinstance(data, xr.DataArray):
        raise InputError(
            f"{role} must be an xarray.DataArray, not {type(data).__name__}. "
            "Open a file with geopop.read_population or geopop.read_raster."
        )
    y_axis, x_axis = _axes(data, source)
    if data.size == 0:
        raise InputError(f"{source} has no cells.")
    # The usual case is read directly, as rioxarray parses the CRS anew for every array.
    usual = data.encoding.get("grid_mapping", data.attrs.get("grid_mapping", "spatial_ref"))
    mapping = data.coords.variables.get(usual)
    if mapping is not None and mapping.attrs.get("crs_wkt"):
        wkt = _normal_wkt(mapping.attrs.get("spatial_ref", mapping.attrs["crs_wkt"]))
    elif data.rio.crs:
        wkt, mapping = data.rio.crs.to_wkt(), data.coords.variables.get(data.rio.grid_mapping)
    else:
        raise InputError(f"{source} has no CRS. State it with .rio.write_crs(...).")
    text = "" if mapping is None else mapping.attrs.get("GeoTransform", "")
    stored = [float(number) for number in text.split()] or [0.0] * 6
    y, x = (data.coords.variables[axis].values for axis in (y_axis, x_axis))
    x_edge, x_step = edge_and_step(x, stored[0], stored[1], source)
    y_edge, y_step = edge_and_step(y, stored[3], stored[5], source)
    west = min(x_edge, x_edge + len(x) * x_step)
    north = max(y_edge, y_edge + len(y) * y_step)
    grid = Grid(len(y), len(x), west, north, abs(x_step), abs(y_step), wkt)
    return grid, (slice(None, None, -int(np.sign(y_step))), slice(None, None, int(np.sign(x_step))))


def leading_coords(data: xr.DataArray) -> dict[str, np.ndarray]:
    """The labels of every dimension but y and x."""
    axes = _axes(data, "the grid")
    return {str(dim): data[dim].to_numpy() for dim in data.dims if dim not in axes}


def stored_values(
    data: xr.DataArray, role: str, *, stack: bool = False
) -> tuple[np.ndarray, Grid, Coding]:
    """North-up values as the array holds them, not to be changed; 2-D unless ``stack``."""
    grid, (rows, columns) = describe(data, role)
    values = data.variable.transpose(..., *_axes(data, role)).data
    if (rows.step, columns.step) != (1, 1):
        values = values[..., rows, columns]
    if not stack:
        if values.size != grid.rows * grid.columns:
            dims = [dim for dim, labels in leading_coords(data).items() if len(labels) > 1]
            raise InputError(
                f"{source_of(data, role)} holds several grids along {' and '.join(dims)}. "
                "Pick one with .sel(...), or take the largest value of each cell with .max(...)."
            )
        values = values[(0,) * (values.ndim - 2)]
    return values, grid, Coding.of(data.attrs, values.dtype, data.encoding)


def unpack(
    data: xr.DataArray,
    role: str,
    *,
    stack: bool = False,
    seeks_fills: bool = False,
    obeys_zero: bool = False,
) -> tuple[np.ndarray, Grid]:
    """`stored_values`, unpacked and with NaN for no data; maybe lazy.

    A user's input ``seeks_fills``, as its file would. `Coding` explains ``obeys_zero``.
    """
    values, grid, coding = stored_values(data, role, stack=stack)
    if values.dtype.kind not in "iuf":
        return values, grid
    coding = replace(coding, obeys_zero=obeys_zero)
    if (tagged := coding.tagged(values)) is not None:
        values = np.where(tagged, np.nan, values)
    # Searching a lazy grid of geopop's own would compute it once more.
    lazy = chunks.is_chunked(values) or chunks.is_streamed(values)
    if seeks_fills and not (coding.trusted or (coding.searched and lazy)):
        survey = partial(_surveyed, coding, grid.shape)
        surveys = [one for layer in layers_of(values) for one in chunks.gathered(survey, layer)]
        with lacking("nodata"):
            coding = coding.with_fills(surveys, source_of(data, role))
    return coding.decoded(values), grid


def _surveyed(
    coding: Coding, shape: tuple[int, int], tile: chunks.Tile, values: np.ndarray
) -> Survey:
    return coding.survey(values, tile, shape)


def layers_of(values: np.ndarray) -> list[np.ndarray]:
    """Each grid of a stack."""
    return [values[index] for index in np.ndindex(values.shape[:-2])]


def unpack_population(
    data: xr.DataArray, role: str, *, stack: bool = False, check: bool = True
) -> tuple[np.ndarray, Grid]:
    """As `unpack`, in float64, as people per cell whatever the ``units`` of the array."""
    from geopop.grids.counts import checked_counts, per_cell  # which is built on this module

    values, grid = unpack(data, role, stack=stack, seeks_fills=check)
    source = source_of(data, role)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{source} must hold numbers of people, not {values.dtype}.")
    lazy = chunks.is_chunked(values) or chunks.is_streamed(values)
    values = values.astype(np.float64) if lazy else np.ascontiguousarray(values, dtype=np.float64)
    if data.dtype.kind == "f" and Coding.of(data.attrs, data.dtype).is_packed:
        warn(
            f"{source}: the scale_factor and add_offset of its attrs were applied. If its values "
            "are already people, remove them."
        )
    if (unit := parse_unit(units := str(data.attrs.get("units", "")))) != Unit():
        warn(
            f"{source} is in {units!r}, and was turned into people per cell. If its values are "
            'already those, remove attrs["units"].'
        )
    elif not check:
        return values, grid
    layers = layers_of(values) if values.ndim > 2 else [values]
    counts = [per_cell(layer, grid, unit) for layer in layers]
    if check:
        counts = [checked_counts(layer, grid, source) for layer in counts]
    if any(new is not old for new, old in zip(counts, layers, strict=True)):
        values = np.stack(counts).reshape(values.shape) if values.ndim > 2 else counts[0]
    return values, grid
