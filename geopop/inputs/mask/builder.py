"""A mask from the layers of a recipe."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

from geopop.errors import InputError, counted, no_overlap, source_of, warn
from geopop.grids.cover import buffered, polygon_cover, share_of
from geopop.grids.crs import reproject
from geopop.grids.geodesy import cell_areas
from geopop.grids.grid import Grid, Locator, unpack
from geopop.grids.raster_cover import Map, Pile, Raster
from geopop.grids.shapes import clean_shapes
from geopop.grids.thresholds import Extremes, Threshold, passes_any
from geopop.inputs.mask.recipe import Layer
from geopop.inputs.mask.suitability import EFFECTS, LAYERS
from geopop.inputs.mask.terrain import slope
from geopop.inputs.population.points import Points
from geopop.messages import as_keys

_REPORTED = (99, 99.5, 99.9)
_FOOT = 0.3048
# Shares are measured to about this, so a cell that is exactly half covered counts as such.
_SLACK = 1e-6


class LayerData(Protocol):
    """What the files of a layer hold."""

    def shapes(self) -> gpd.GeoDataFrame:
        """Those that the layer selects."""

    @property
    def raster(self) -> Raster: ...

    def buildings(self) -> Points: ...


def _shape_share(layer: Layer, data: LayerData, grid: Grid) -> np.ndarray:
    shapes, wkt = clean_shapes(data.shapes(), "")
    if layer.buffer:
        shapes, wkt = buffered(shapes, wkt, grid, layer.buffer)
    if not (shapely.area(shapes) > 0).any():
        raise InputError(f"{layer.source[0].name} has no polygons. Give points and lines a buffer.")
    share = share_of(polygon_cover(shapes, wkt, grid), grid.shape)
    if not share.any():
        warn(f"layer {layer.name!r}: no shape of {layer.source[0].name} reaches the grid.")
    return share


def _maps(layer: Layer, data: LayerData, near: Locator) -> list[Map]:
    """Of the layer's classes, heights or slopes."""

    def derive(padded: np.ndarray, part: Grid) -> np.ndarray:
        padded = padded * _FOOT if layer.height_unit == "foot" else padded
        return slope(padded, part) if layer.derive == "slope" else padded[1:-1, 1:-1]

    return [replace(one, derive=derive) for one in data.raster.maps(near)]


def _under_buildings(layer: Layer, data: LayerData) -> np.ndarray:
    """The value of the source's own cell under each building."""
    points = data.buildings()
    source = points.source
    large = shapely.get_coordinates(shapely.point_on_surface(points.areas))
    (x, y), wkt = np.hstack([large.T, *(chunk[:2] for chunk in points.chunks)]), points.wkt
    del points
    found = np.full(len(x), np.nan)
    # Sorted from north to south in the source's CRS, so that a block finds its rows quickly.
    order, east, north, sorted_for = np.arange(0), x, y, None
    near = partial(Grid.locate, x=x, y=y, wkt=wkt)
    for values, part in (block for one in _maps(layer, data, near) for block in one.blocks(near)):
        if part.wkt != sorted_for:
            east, north = reproject(x, y, wkt, part.wkt)
            order, sorted_for = np.argsort(north), part.wkt
            east, north = east[order], north[order]
        band = slice(*np.searchsorted(north, np.add(part.bounds[1::2], [0, 1e-9])))
        cells = part.flat_cells(*part.locate(east[band], north[band], part.wkt))
        chosen = order[band][cells >= 0]
        under = values[np.divmod(cells[cells >= 0], part.columns)]
        found[chosen] = np.where(np.isnan(found[chosen]), under, found[chosen])
    known = found[~np.isnan(found)]
    if not len(known):
        raise no_overlap(source, layer.source[0].name)
    if missed := len(found) - len(known):
        warn(f"layer {layer.name!r}: there is no data under {counted(missed, 'building')}.")
    return known


def thresholds_of(layer: Layer, above: float | None) -> list[Threshold]:
    """A value that passes any of them is ruled out."""
    return [
        *(Threshold("class", code) for code in layer.classes or ()),
        *([] if above is None else [Threshold("above", above)]),
        *([] if layer.below is None else [Threshold("below", layer.below)]),
    ]


def _raster_share(layer: Layer, data: LayerData, grid: Grid, above: float | None) -> np.ndarray:
    """The share of each cell's known ground that is ruled out; NaN if under half is known."""
    thresholds, extremes, source = thresholds_of(layer, above), Extremes(), data.raster.source
    is_height = layer.classes is None and layer.derive != "slope"
    pile = Pile(_maps(layer, data, grid.reach_in), thresholds, source)
    seen = extremes.add if is_height else lambda _: None
    found = pile.cover(grid, [partial(passes_any, thresholds)], seen)
    if found is None or not len(found[0].cells):
        raise no_overlap(source, "the grid")
    extremes.doubt(thresholds, source, "m" if layer.height_unit == "foot" else data.raster.unit)
    known, hit = found
    share = np.full(grid.shape, np.nan)
    enough = known.amounts >= 0.5 - _SLACK
    share.flat[known.cells[enough]] = (hit.at(known.cells) / known.amounts)[enough]
    return share


def _share(layer: Layer, data: LayerData, grid: Grid) -> tuple[np.ndarray, Mapping[str, object]]:
    """The share of each cell that a layer rules out, and what there is to say of its rule."""
    if not layer.is_raster:
        return _shape_share(layer, data, grid), {}
    above, learnt = layer.above, {}
    data.raster.maps(grid.reach_in)  # so that fills are sought under all the grid
    if layer.buildings is not None:
        under = _under_buildings(layer, data)
        percentiles = {f"{p:g}": float(np.percentile(under, p)) for p in _REPORTED}
        learnt = {"buildings": len(under), "percentiles": percentiles}
        if layer.percentile is not None:
            above = float(np.percentile(under, layer.percentile))
    share = _raster_share(layer, data, grid, above)
    about = {"above": above, "below": layer.below, **learnt}
    return share, {key: value for key, value in about.items() if value is not None}


def mask_from_layers(
    layers: Sequence[tuple[Layer, LayerData]], like: xr.DataArray, step: Callable[[str], object]
) -> xr.DataArray:
    values, grid = unpack(like, "`like=`")
    values = np.asarray(values)
    inside = ~np.isnan(values)
    if not inside.any():
        raise InputError(f"{source_of(like, '`like=`')} has no cell with data.")
    km2 = np.broadcast_to(cell_areas(grid), grid.shape)
    reasons = np.zeros(grid.shape, dtype=np.uint8 if len(layers) <= 8 else np.uint32)

    def account(out: np.ndarray) -> dict[str, float]:
        out = out & inside
        sums = {"km2": km2[out].sum(), "people": values[out].sum(dtype=np.float64)}
        return {"cells": int(out.sum())} | {key: float(total) for key, total in sums.items()}

    report = []
    for bit, (layer, data) in enumerate(layers):
        step(f"Layer {layer.name}")
        try:
            with as_keys():
                share, about = _share(layer, data, grid)
        except InputError as error:
            raise InputError(f"layer {layer.name!r}: ", error.message) from None
        if blind := np.count_nonzero(np.isnan(share) & inside):
            warn(
                f"layer {layer.name!r}: {layer.source[0].name} does not cover {blind:,} of the "
                f"grid's {inside.sum():,} cells, so it rules nothing out there."
            )
        out = share >= layer.cover * (1 - _SLACK)
        reasons[out] |= 1 << bit
        report.append({"name": layer.name, "effect": layer.effect, **account(out), **about})
    bands = np.stack([reasons == 0, reasons])
    mask = grid.wrap(bands, "mask", leading={"band": [1, 2]}, like=like)
    effects = ",".join(layer.effect for layer, _ in layers)
    summary = {"layers": report, "ruled_out": account(reasons > 0), "all": account(inside)}
    return mask.assign_attrs({EFFECTS: effects, LAYERS: json.dumps(summary)})
