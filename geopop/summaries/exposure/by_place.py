"""Exposure for grids and places that are given in Python."""

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geopop.grids.raster_cover import Raster
from geopop.inputs.matching import code_columns
from geopop.inputs.zones.assignment import assign_zones
from geopop.inputs.zones.boundaries import Zones, attributes_of, load_zones
from geopop.summaries.catchments import DISTANCE, Catchments, catchments_again
from geopop.summaries.exposure.hazards import ALL, Hazard
from geopop.summaries.exposure.tally import Footprint, Tally, lay_hazard
from geopop.summaries.stack import Stack, read_stack
from geopop.summaries.units import Units, zone_units


def settlement_units(found: Catchments) -> Units:
    return Units(found.owners, pd.DataFrame(found.places[["settlement", "name"]]))


def _code_column(zones: gpd.GeoDataFrame) -> str | None:
    """None leaves it to the column ``zone``, or to the numbers of the rows."""
    columns = code_columns(attributes_of(zones))
    distinct = (name for name, own in columns.items() if own.is_unique and (own != "").all())
    return None if "zone" in columns else next(distinct, None)


def _zones(zones: Zones | None, zone_id: str | None, stack: Stack) -> Units:
    if zones is None:
        return zone_units((~np.isnan(stack.most)).astype(np.int32), [ALL])
    if zone_id is None and isinstance(zones, gpd.GeoDataFrame):
        zone_id = _code_column(zones)
    loaded = load_zones(zones, zone_id, ())
    return zone_units(
        assign_zones(loaded, stack.most, stack.grid, stack.source).index, loaded.codes
    )


def exposure_table(
    grids: xr.DataArray,
    hazard: Hazard,
    weights: Raster | None,
    zones: Zones | None,
    zone_id: str | None,
) -> pd.DataFrame:
    """These are the arguments of `geopop.exposure`, which describes them."""
    columns = set(zones) if isinstance(zones, gpd.GeoDataFrame) else set()
    by_settlement = zone_id is None and {"settlement", "name", "growth"} <= columns
    stack = read_stack(grids, None, by_distance=by_settlement)
    others = {}
    if zones is not None and by_settlement:
        distance = zones.attrs.get(DISTANCE, 1.0)
        found = catchments_again(zones, ~np.isnan(stack.most), stack.grid, distance)
        zones, others = None, {"settlements": settlement_units(found)}
    footprint = Footprint("", hazard, lay_hazard(hazard, weights, stack.grid, stack.base))
    tally = Tally(footprint, stack.base, _zones(zones, zone_id, stack), others)
    for row, layer in enumerate(stack.layers):
        tally.add({str(name): own.iloc[row] for name, own in stack.labels.items()}, layer)
    table = tally.table("settlements" if by_settlement else "zones")
    if {"sex", "age"} & set(stack.labels):
        table[["base_exposed", "from_growth", "from_location"]] = np.nan
    return table
