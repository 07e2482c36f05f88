"""The zones of a study."""

import geopandas as gpd
import xarray as xr

from geopop.errors import warn_unused
from geopop.inputs.countries import Country
from geopop.inputs.zones.boundaries import select_zones
from geopop.inputs.zones.nation import within_country
from geopop.io.vectors.reader import is_vector, read_shapes
from geopop.messages import lacking
from geopop.study.reading.files import Crs, read_codes
from geopop.study.settings.zones import Zones


def read_zones(
    section: Zones, assume_crs: Crs, country: Country | None = None
) -> gpd.GeoDataFrame | xr.DataArray:
    zones: gpd.GeoDataFrame | xr.DataArray
    if is_vector(section.source):
        wanted = [section.zone_id, *(section.where or ())]
        with lacking("encoding", "decimal"):
            zones = read_shapes(section.source, section.layer, assume_crs, wanted=wanted)
    else:
        warn_unused(
            f"{section.source.name} is a raster", layer=section.layer, zone_id=section.zone_id
        )
        zones = read_codes(section.source, assume_crs)
    zones = select_zones(zones, section.where)
    return zones if country is None else within_country(zones, country)
