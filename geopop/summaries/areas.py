"""The part of each cell that each area holds. Unlike zones, areas may share a cell, or overlap."""

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopop.compute import chunks
from geopop.errors import counted, listing, no_overlap, people, say_read, warn
from geopop.grids.grid import Grid
from geopop.grids.patches import Patch
from geopop.grids.shapes import coverage, in_cells, near_tile, polygons_only
from geopop.inputs.areas import AreaShapes
from geopop.inputs.zones.assignment import with_cells
from geopop.inputs.zones.names import told_apart
from geopop.inputs.zones.strays import Outlines
from geopop.summaries.invariants import check_areas, people_on
from geopop.summaries.units import SharingUnits, Units

OUTSIDE = "outside areas"
NEARLY_ALL = 0.1  # areas that miss fewer of the people than this were meant to hold all
_ON_COASTS = 0.25  # of the people, at most, seem to be in the sea where cells are cut by area
_WHOLE = 1 - 1e-6  # overlaps are measured in single precision
_SLIVER = 0.02  # of an area: two drawings of one border overlap by less
_WITHIN = 0.9  # of an area that belongs to a zone
_FEW_CELLS = 10


@dataclass(frozen=True)
class Areas:
    """Its units are numbered from 1, and 0 is for the people in none."""

    polygons: AreaShapes
    units: SharingUnits
    overlap: bool  # then they do not add up
    sizes: np.ndarray  # by area, in cells

    @property
    def titles(self) -> list[str]:
        return told_apart(self.polygons.names, self.polygons.codes)

    def table(
        self, labels: pd.DataFrame, sums: Sequence[np.ndarray], base: np.ndarray, totals: np.ndarray
    ) -> pd.DataFrame:
        """The areas for each row of ``labels``, which says what ``sums`` and ``totals`` are."""
        start, rows = self.units.sums(base), self.units.labels
        check_areas(np.array([start, *sums]), np.r_[people_on(base), totals], overlap=self.overlap)
        if not any(own[0] for own in (start, *sums)):
            rows = rows.drop(index=0)
        parts = (
            rows.assign(**label, base_population=start[rows.index], population=own[rows.index])
            for label, own in zip(labels.to_dict("records"), sums, strict=True)
        )
        return pd.concat(parts, ignore_index=True)


def _covered(shapes: np.ndarray, tile: chunks.Tile, shape: tuple[int, int]) -> np.ndarray:
    """The share of each cell of a tile, flat, for shapes that do not overlap."""
    _, cells, shares = coverage(near_tile(shapes, tile, 1), shape)
    return np.bincount(cells, shares, shape[0] * shape[1]).clip(max=1)


def _whole_cells(shapes: np.ndarray, zone_index: np.ndarray) -> np.ndarray:
    """The area that alone covers each cell; 0 if none touches it; else one past the last."""

    def in_tile(tile: chunks.Tile, zones: np.ndarray) -> np.ndarray:
        owner, cells, shares = coverage(near_tile(shapes, tile, 1), zones.shape)
        alone = (np.bincount(cells, minlength=zones.size)[cells] == 1) & (shares > _WHOLE)
        index = np.zeros(zones.size, dtype=np.int32)
        index[cells] = np.where(alone, owner + 1, len(shapes) + 1)
        return index.reshape(zones.shape) * (zones > 0)

    return chunks.kept(chunks.mapped(in_tile, zone_index, dtype=np.int32))


def _parts(shapes: np.ndarray, land: np.ndarray, index: np.ndarray) -> pd.DataFrame:
    """A row for each ``area`` in each other ``cell``, with its ``share`` of the cell.

    ``covered`` is the share of all areas together, and ``land`` that of the zones.
    """
    union = shapely.get_parts(shapely.union_all(shapes))

    def in_tile(tile: chunks.Tile, own: np.ndarray) -> pd.DataFrame:
        owner, cells, shares = coverage(near_tile(shapes, tile, 1), own.shape)
        kept = (own.ravel()[cells] > len(shapes)) & (shares > 0)
        rows, columns = np.divmod(cells[kept], own.shape[1])
        return pd.DataFrame(
            {
                "area": owner[kept] + 1,
                "cell": (rows + tile[0].start) * index.shape[1] + columns + tile[1].start,
                "share": shares[kept],
                "covered": np.maximum(_covered(union, tile, own.shape)[cells], shares)[kept],
                "land": _covered(land, tile, own.shape)[cells[kept]],
            }
        )

    return pd.concat(chunks.gathered(in_tile, index), ignore_index=True)


def _strays(
    shapes: np.ndarray, index: np.ndarray, base: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Inhabited cells that are not wholly in an area only as they lie on a coast; and its own."""
    outlines = Outlines(shapes, base.shape, 1)
    tiles = chunks.gathered(
        lambda tile, values, own: outlines.outside(tile, values, own * (own <= len(shapes))),
        base,
        index,
    )
    rows, columns, areas, _ = outlines.adopt(tiles)
    return rows * base.shape[1] + columns, areas


def _across_borders(
    parts: pd.DataFrame, shapes: np.ndarray, zones: np.ndarray, zone_index: np.ndarray
) -> pd.Series:
    """The rows in which an area reaches out of its zone, into a cell that the next zone has whole.

    Without them, areas add up to their zones. One of a few cells would lose too much of its ground.
    """
    sizes, homes = shapely.area(shapes), np.zeros(len(shapes) + 1, dtype=np.int64)
    area, zone = shapely.STRtree(shapely.point_on_surface(shapes)).query(zones, "contains")[::-1]
    large = sizes[area] >= np.minimum(_FEW_CELLS, _WITHIN * shapely.area(zones[zone]))
    area, zone = area[large], zone[large]
    common = shapely.area(shapely.intersection(shapes[area], zones[zone]))
    homes[area + 1] = np.where(common > _WITHIN * sizes[area], zone + 1, 0)
    home = homes[parts["area"]]
    held_by = Patch(parts["cell"].to_numpy(), parts["share"].to_numpy()).of(zone_index)
    abroad = pd.Series((home > 0) & (home != held_by), parts.index)
    return abroad & ~abroad.groupby(parts["cell"]).transform("all")


def _overlapping(parts: pd.DataFrame, sizes: np.ndarray) -> np.ndarray:
    twice = parts.groupby("cell")["share"].transform("sum") - parts["covered"]
    shared = np.bincount(parts["area"], np.minimum(twice, parts["share"]), len(sizes) + 1)[1:]
    return np.flatnonzero(shared > _SLIVER * sizes + (1 - _WHOLE))


def _labels(polygons: AreaShapes) -> pd.DataFrame:
    rest = OUTSIDE if "0" in polygons.codes else "0"
    columns = {"area": [*polygons.codes, rest], "name": [*polygons.names, OUTSIDE]}
    return pd.DataFrame(columns, index=[*range(1, len(polygons.codes) + 1), 0])


def _tell(areas: Areas, overlapping: np.ndarray, base: np.ndarray, zone_index: np.ndarray) -> None:
    source, titles = areas.polygons.source, np.array(areas.titles, dtype=object)
    held, sums = areas.units.sums(zone_index > 0)[1:], areas.units.sums(base)
    if not held.any():
        raise no_overlap(source, "the zones")
    if len(overlapping):
        warn(
            f"{source}: {counted(len(overlapping), 'area')} overlap others: "
            f"{listing(titles[overlapping], 5)}. People there count in each, so the areas must "
            "not be added up. If the layer has several levels, choose one with `summarise_where=`."
        )
    if len(empty := titles[held == 0]):
        warn(
            f"{source}: {counted(len(empty), 'area')} with no cell of the study, and so with "
            f"nobody: {listing(empty, 5)}."
        )
    if len(small := titles[(held > 0) & (areas.sizes < 1)]):
        warn(
            f"{source}: {counted(len(small), 'area')} smaller than a cell got a share of its "
            f"people by area, which is rough: {listing(small, 5)}. If its source is finer, make "
            "the base grid with a smaller `resolution=`."
        )
    if sums[0] >= 0.5:
        warn(f"{source}: {people(sums[0])} of the base are in no area, and have a row {OUTSIDE!r}.")


def lay_areas(
    polygons: AreaShapes,
    grid: Grid,
    base: np.ndarray,
    zone_cells: Units,
    outlines: gpd.GeoDataFrame,
) -> Areas:
    """A cell's people are shared by area, over the part of it that is within the zones."""
    zone_index, codes = zone_cells.index, zone_cells.labels["zone"]
    shapes = polygons_only(in_cells(polygons.shapes, polygons.wkt, grid))
    drawn = outlines.set_index("zone").geometry.reindex(codes).fillna(shapely.Polygon())
    zones = polygons_only(shapely.make_valid(in_cells(drawn.to_numpy(), grid.wkt, grid)))
    sizes, index = shapely.area(shapes), _whole_cells(shapes, zone_index)
    parts = _parts(shapes, zones, index)
    overlapping = _overlapping(parts, sizes)
    # `held` is the share of a cell's people who are in some area.
    parts["held"] = parts["covered"] / np.maximum(parts["land"], parts["covered"])
    missed = chunks.summed(lambda own, values: np.nansum(values[own == 0]), index, base)
    edge = parts.drop_duplicates("cell")
    cut = (1 - edge["held"]) @ Patch(edge["cell"].to_numpy(), edge["held"].to_numpy()).of(base)
    if missed < NEARLY_ALL * people_on(base) and cut < _ON_COASTS * people_on(base):
        cells, nearest = _strays(shapes, index, base)
        empty = Patch(parts["cell"].to_numpy(), parts["share"].to_numpy()).of(base) == 0
        parts.loc[parts["cell"].isin(cells) | empty, "held"] = 1.0
        off = ~np.isin(cells, parts["cell"])
        if off.any():
            joined = Patch(cells[off], nearest[off]).of(base).sum()
            say_read(polygons.source, f"{people(joined)} just off the areas joined the nearest")
        index = with_cells(index, *np.divmod(cells[off], grid.columns), nearest[off])
        if len(zones) > 1 and not len(overlapping):
            parts = parts[~_across_borders(parts, shapes, zones, zone_index)]
    parts = parts.assign(held=parts["held"].mask(parts["held"] > _WHOLE, 1.0))
    total = parts.groupby("cell")["share"].transform("sum")
    whole = np.minimum(parts["covered"], total) if len(overlapping) else total
    rest = parts.drop_duplicates("cell").query("held < 1")
    shares = np.r_[parts["share"] * parts["held"] / whole, 1 - rest["held"]]
    shared = Patch(np.r_[parts["cell"], rest["cell"]], shares)
    owners = np.r_[parts["area"], np.zeros(len(rest), dtype=np.int64)]
    units = SharingUnits(chunks.kept(index), _labels(polygons), shared, owners)
    areas = Areas(polygons, units, bool(len(overlapping)), sizes)
    _tell(areas, overlapping, base, zone_index)
    return areas
