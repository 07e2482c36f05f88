"""The suitability mask: its format, and its meaning for each cell of the base grid."""

import numpy as np
import xarray as xr

from geopop.compute import chunks
from geopop.errors import InputError, counted, no_overlap, source_of, warn
from geopop.grids.grid import Grid, layers_of, unpack
from geopop.grids.regrid import class_shares, distinct, moved

SUITABLE, RESTRICTED, EXCLUDED = 0, 1, 2
# The attribute, and GeoTIFF tag, with "exclude" or "restrict" for each bit of band 2.
EFFECTS = "layer_effects"
# Another, with JSON that says what each layer is and what it ruled out.
LAYERS = "layers"


def land_of(mask: xr.DataArray, source: str) -> tuple[np.ndarray, Grid]:
    values, grid = unpack(mask, "the mask", stack=True, seeks_fills=True)
    bands = layers_of(values.astype(np.float64))
    odd = [value for value in distinct(bands[0])[:3] if value not in (0, 1)]
    if len(bands) > 2 or odd:
        found = f"it has {len(bands)} bands" if len(bands) > 2 else f"it holds {odd[0]:g}"
        raise InputError(
            f"{source} is not a mask: {found}. Band 1 must be 1 for suitable land and 0 for the "
            "rest; only a second band, of reasons, may follow."
        )
    land = (1 - bands[0]) * EXCLUDED
    if len(bands) == 2 and EFFECTS not in mask.attrs:
        warn(f"{source} does not say what its second band means, so every 0 counts as excluded.")
    elif len(bands) == 2:
        effects = str(mask.attrs[EFFECTS]).split(",")
        restricting = sum(1 << bit for bit, effect in enumerate(effects) if effect == "restrict")
        reasons = np.nan_to_num(bands[1]).astype(np.int64)
        only = (bands[0] == 0) & (reasons != 0) & (reasons & ~restricting == 0)
        land = np.where(only, RESTRICTED, land)
    return land, grid


def _move_land(land: np.ndarray, grid: Grid, target: Grid) -> np.ndarray:
    restricted, excluded = class_shares(land, np.array([RESTRICTED, EXCLUDED]), grid, target)
    half = 0.5 - 1e-9
    return np.select(
        [np.isnan(excluded), excluded >= half, excluded + restricted >= half],
        [np.nan, EXCLUDED, RESTRICTED],
        SUITABLE,
    )


def aligned_mask(mask: xr.DataArray, population: np.ndarray, grid: Grid) -> np.ndarray:
    """SUITABLE, RESTRICTED or EXCLUDED for each cell. Where the mask is silent, land suits."""
    source = source_of(mask, "the mask")
    land, own = land_of(mask, source)
    land = moved(_move_land, land, own, grid, population)
    inside, silent = ~np.isnan(population), np.isnan(land)
    uncovered, cells = chunks.summed(lambda a, b: ((a & b).sum(), a.sum()), inside, silent)
    if uncovered == cells:
        raise no_overlap(source, "the base grid")
    if own.offset_in(grid) is None:
        warn(f"{source} was moved onto the base grid: a cell is out when at least half of it is.")
    if uncovered:
        warn(f"{source} has no data for {counted(uncovered, 'cell')}; they count as suitable.")
    return np.where(silent, SUITABLE, land).astype(np.uint8)
