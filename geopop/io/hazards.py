"""Hazards and their weights, from files or from memory, and the people under them."""

import os
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geopop.errors import InputError, say_read, source_of, warn, warn_unused
from geopop.grids.raster_cover import Raster
from geopop.grids.shapes import in_one_crs
from geopop.inputs.zones.boundaries import Zones
from geopop.io.paths import PathLike, is_wildcard, matches
from geopop.io.rasters.bands import SeveralBands
from geopop.io.rasters.files import as_paths, files_on_disk
from geopop.io.rasters.mosaic import Mosaic, bands_in, bands_of_array
from geopop.io.rasters.rivals import check_one_event
from geopop.io.vectors.reader import NoFeatures, is_vector, read_vector
from geopop.messages import lacking
from geopop.summaries.exposure.by_place import exposure_table
from geopop.summaries.exposure.hazards import (
    ANY_BUT_ZERO,
    Hazard,
    Level,
    PolygonHazard,
    RasterHazard,
    Rule,
    make_rule,
)

Files: TypeAlias = PathLike | Sequence[PathLike]


def _paths(given: Files) -> list[Path]:
    if not isinstance(given, str | os.PathLike | list | tuple):
        raise InputError(
            f"expected a grid, polygons or the paths of files, not {type(given).__name__}."
        )
    return as_paths(given)


def files_of(given: Files) -> list[Path]:
    """What paths, folders, archives and wildcards stand for on disk."""
    files: list[Path] = []
    for path in _paths(given):
        if not is_vector(path):
            files += files_on_disk(path)
        else:
            files += matches(path) if is_wildcard(path) else [path]
    return list(dict.fromkeys(files))


def _name_of(paths: Sequence[Path]) -> str:
    first = paths[0].name or paths[0].resolve().name
    return first if len(paths) == 1 else f"{first} and {len(paths) - 1} more"


def _report_nested(shapes: gpd.GeoDataFrame, part: np.ndarray, source: str) -> None:
    """Tiles lie side by side, but a frequent flood lies within a rare one."""
    inner, outer = shapes.sindex.query(shapes.representative_point(), "within")
    nested = np.unique(inner[part[inner] != part[outer]])
    if (np.bincount(part[nested], minlength=part[-1] + 1) > np.bincount(part) / 2).any():
        warn(
            f"{source}: the shapes of one file or layer lie mostly within another's, and all count "
            "as one area. If they show different things, such as two floods, give one of them."
        )


def _polygons(
    files: list[Path], layers: Sequence[str], assume_crs: str | int | None, one_area: bool
) -> gpd.GeoDataFrame:
    """Several files or layers as one. A tile that the hazard does not reach may be empty."""
    names: list[str | None] = [*dict.fromkeys(layers)] or [None]
    parts, frames = list(product(files, names)), []
    if one_area:
        check_one_event([f"{path.as_posix()}/{layer or ''}" for path, layer in parts])
    with lacking("encoding", "decimal"):
        for path, layer in parts:
            try:
                frames.append(read_vector(path, layer=layer, assume_crs=assume_crs))
            except NoFeatures:
                if (path, layer) == parts[-1] and not frames:
                    raise
                say_read(path.name, f"no features in {layer!r}" if layer else "no features")
    if len(frames) == 1:
        return frames[0]
    joined = pd.concat(in_one_crs(frames, "the hazard"), ignore_index=True)
    if one_area:
        _report_nested(
            joined, np.repeat(np.arange(len(frames)), [len(one) for one in frames]), _name_of(files)
        )
    joined.attrs["source"] = _name_of(files)
    return joined


def open_hazard(
    hazard: xr.DataArray | gpd.GeoDataFrame | Files,
    rule: Rule | None,
    column: str | None,
    *,
    band: str | int | None = None,
    any_band: bool = False,
    nodata: Sequence[float] = (),
    layers: Sequence[str] = (),
    assume_crs: str | int | None = None,
) -> Hazard:
    """A raster is not read until it is laid on a grid, and then window by window."""
    if isinstance(hazard, gpd.GeoDataFrame):
        warn_unused(f"{source_of(hazard, 'the hazard')} holds shapes", band=band, any_band=any_band)
        warn_unused("no `column=` is read", nodata=None if column else nodata)
        return PolygonHazard(hazard, column, rule, nodata)
    if isinstance(hazard, xr.DataArray):
        warn_unused("the hazard is no file", band=band)
        source, bands = (
            source_of(hazard, "the hazard"),
            bands_of_array(hazard, "the hazard", any_band),
        )
    else:
        files = _paths(hazard)
        source, shapes = _name_of(files), [is_vector(path) for path in files]
        if all(shapes):
            frame = _polygons(files_of(files), layers, assume_crs, column is None or bool(rule))
            return open_hazard(frame, rule, column, band=band, any_band=any_band, nodata=nodata)
        if any(shapes):
            raise InputError(f"{source}: some are rasters and some are shapes. Give one kind.")
        warn_unused(f"{source} is a raster", layer=layers)
        try:
            bands = bands_in(files, band, assume_crs, single=not any_band)
        except SeveralBands as error:
            cure = "Or count the places that pass in any of them, with `any_band=`."
            raise InputError(error.message, " ", cure) from None
    if column is not None:
        raise InputError(f"{source} is a raster, and has no `column=`. Use `classes=` instead.")
    rule = rule or ANY_BUT_ZERO
    return RasterHazard(Mosaic(bands, source, rule.thresholds, nodata), rule)


def open_weights(weights: xr.DataArray | Files, assume_crs: str | int | None = None) -> Raster:
    if isinstance(weights, xr.DataArray):
        source, bands = source_of(weights, "the weights"), bands_of_array(weights, "the weights")
    elif is_vector((files := _paths(weights))[0]):
        raise InputError(
            f"{files[0].name} holds shapes, but `weights=` takes a raster. Make one of them with "
            "`geopop grid`, at a resolution such as 100 m."
        )
    else:
        with lacking("band"):
            source, bands = _name_of(files), bands_in(files, None, assume_crs, single=True)
    return Mosaic(bands, source, ANY_BUT_ZERO.thresholds)


def exposure(
    grids: xr.DataArray,
    hazard: xr.DataArray | gpd.GeoDataFrame | Files,
    zones: Zones | None = None,
    *,
    above: float | Iterable[float] | None = None,
    below: float | Iterable[float] | None = None,
    classes: Level | Iterable[Level] | None = None,
    column: str | None = None,
    weights: xr.DataArray | Files | None = None,
    zone_id: str | None = None,
    band: int | str | None = None,
    any_band: bool = False,
    nodata: float | Sequence[float] | None = None,
) -> pd.DataFrame:
    """The people who live in a hazard, or in any labelled areas, by zone, scenario and year.

    A cell's people count by the share of it that the hazard covers, by exact overlap.

    Parameters
    ----------
    grids
        A result of `downscale`, any part of one, or one grid of people.
    hazard
        A raster in any CRS and at any resolution, or polygons; or their files. Rasters given as a
        path, a folder, a zip, a wildcard or a list of tiles are read window by window.
    zones
        Polygons, or a grid of codes; or the table from `settlement_totals`, for rows by
        ``settlement`` and ``name``. By default there is one zone, ``"all"``.
    above, below
        One threshold or several; a value equal to one does not pass it. A raster of 0 and 1 needs
        none. For polygons, they apply to ``column``.
    classes
        The values of the raster, or the labels in ``column``, that are to be counted.
    column
        The polygons' labels, each counted by itself. Polygons with one label, or all of them if
        there is no ``column``, count once where they overlap.
    weights
        A finer raster of people. A cell then counts by the share of these that is covered.
    zone_id
        The zones' column of codes. By default ``zone``, or the first that tells all rows apart.
    band, any_band
        The band of a file, as in `read_raster`. With ``any_band`` it may be several, or all, and
        a place counts if it passes in any: on any day of a series, say.
    nodata
        One value or several that mark no data in the raster, or in ``column``.

    Returns
    -------
    pandas.DataFrame
        A row for each ``level`` (a threshold, a class or a label), ``zone`` and grid, with
        ``scenario``, ``year``, ``sex`` and ``age`` if the grids have them. ``base_exposed`` and
        ``exposed`` are the people in the hazard in the base grid and in this one. ``population`` is
        the zone's, and ``unknown`` those of it who live where the hazard has no data. The rise is
        ``from_growth``, had every cell grown like its zone, plus ``from_location``. Rows by age
        or sex have no base, so no rise.

    Examples
    --------
    >>> depth = example_grid([[2.0, 0.3, 0, 0]] * 2, width=500)
    >>> table = geopop.exposure(example_grid([[400, 90]]), depth, above=[0, 1])
    >>> table[["level", "zone", "exposed", "population"]]
       level zone  exposed  population
    0    0.0  all    400.0       490.0
    1    1.0  all    200.0       490.0
    """
    rule = make_rule(above=above, below=below, classes=classes)
    codes = [] if nodata is None else np.atleast_1d(nodata).tolist()
    with lacking("layer"):
        opened = open_hazard(hazard, rule, column, band=band, any_band=any_band, nodata=codes)
        fine = None if weights is None else open_weights(weights)
        return exposure_table(grids, opened, fine, zones, zone_id)
