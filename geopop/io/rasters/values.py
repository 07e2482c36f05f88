"""From a file and a user's options to the values of its bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geopop.compute import chunks
from geopop.errors import InputError, listing, warn
from geopop.grids.crs import CrsLike
from geopop.grids.geodesy import cell_areas
from geopop.grids.nodata import Coding, Survey
from geopop.grids.units import Unit, parse_unit, suggests_density
from geopop.io.rasters.bands import Band, pick_bands, strips
from geopop.io.rasters.files import RasterFile
from geopop.io.rasters.gdal import gdal_bands
from geopop.io.rasters.netcdf import is_netcdf, netcdf_bands


def bands_of(
    file: RasterFile, band: int | str | None, assume_crs: CrsLike | None, *, single: bool
) -> list[Band]:
    found = netcdf_bands(file, band, assume_crs) if is_netcdf(file) else None
    return pick_bands(*(found or gdal_bands(file, band, assume_crs)), single=single)


def with_fills(bands: Sequence[Band], surveys: Sequence[list[Survey]], source: str) -> list[Band]:
    """Tiles that are stored alike are judged together, as one may hold nothing but a fill."""
    alike: dict[Coding, list[Survey]] = {}
    for band, own in zip(bands, surveys, strict=True):
        alike.setdefault(band.coding, []).extend(own)
    judged = {coding: coding.with_fills(own, source) for coding, own in alike.items()}
    return [replace(band, coding=judged[band.coding]) for band in bands]


def whole_band(band: Band, tiles: np.ndarray | None) -> tuple[np.ndarray, Band, bool]:
    """Its values, lazy if there are ``tiles``; itself with its fills; and if all are counts."""
    if tiles is None:
        # Strip by strip, so that nothing but the result is as large as the raster.
        values, surveys = np.empty(band.grid.shape), []
        for strip in strips(band.grid, band.file):
            values[strip] = band.read(strip)
            surveys.append(band.survey(strip, values[strip]))
    else:
        values = chunks.kept(
            chunks.mapped(lambda tile, _: band.read(tile), tiles, dtype=np.float64)
        )
        surveys = chunks.gathered(band.survey, values)
    coding = band.coding.with_fills(surveys, band.source)
    if (coding.fills or coding.is_packed) and tiles is None:
        for strip in strips(band.grid, band.file):
            values[strip] = coding.decoded(values[strip])
    elif coding.fills or coding.is_packed:
        values = chunks.mapped(lambda _, own: coding.decoded(own), values, dtype=np.float64)
    return values, replace(band, coding=coding), coding.could_be_counts(surveys)


@dataclass(frozen=True)
class Meaning:
    """What the user has said that the values are."""

    density: bool = False
    counts: bool = False

    def __post_init__(self) -> None:
        if self.density and self.counts:
            raise InputError("Give `density=` or `counts=`, not both.")

    def unit_of(self, band: Band) -> Unit:
        declared = Unit() if self.counts else parse_unit(band.units)
        if self.density and declared.km2 is None:
            return Unit(declared.people, 1.0)
        return declared

    def report(self, bands: list[Band]) -> None:
        """Warn, once for all the files, where they say more than the user has."""
        if self.counts:
            return
        for band in bands:
            declared = parse_unit(band.units)
            if declared != Unit() and not (self.density and declared == Unit(1, 1)):
                as_if = ", as `density=` would do" if declared.km2 and not self.density else ""
                warn(
                    f"{band.source} is in {band.units!r}, and was turned into people per "
                    f"cell{as_if}. If its values are already those, give `counts=`."
                )
                return
        for band in () if self.density else bands:
            clues = (band.source, band.variable, band.description, band.units)
            hints = [clue for clue in clues if suggests_density(clue)]
            if hints and not band.coding.trusted and not _in_square_km(band):
                warn(
                    f"{band.source} was read as people per cell, but {listing(hints[:1])} suggests "
                    "a density. If it holds people per km2, give `density=`; if not, `counts=` "
                    "ends this warning."
                )
                return


def _in_square_km(band: Band) -> bool:
    """Whether counts and densities are the same thing on these cells."""
    rows = band.grid.rows
    ends = (band.grid.part(slice(row, row + 1), slice(0, 1)) for row in (0, rows - 1))
    return all(abs(cell_areas(cell).item() - 1) < 0.005 for cell in ends)


def in_words(unit: Unit) -> str:
    amount = "people" if unit.people == 1 else f"{unit.people:,.0f}s of people"
    if unit.km2 is None:
        return f"read as {amount} per cell"
    area = "km2" if unit.km2 == 1 else f"{unit.km2:g} km2"
    return f"read as {amount} per {area}, times each cell's area"
