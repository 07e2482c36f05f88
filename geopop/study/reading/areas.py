"""The areas of a study that names none: its own boundaries, if they were merged into one zone."""

import geopandas as gpd

from geopop.grids.shapes import clean_shapes, polygons_only
from geopop.inputs.areas import AreaShapes, load_areas
from geopop.inputs.zones.boundaries import Zones, attributes_of, select_zones
from geopop.inputs.zones.levels import finest_level
from geopop.messages import renamed
from geopop.study.settings.results import Output


def own_areas(section: Output, boundaries: Zones | None) -> AreaShapes | None:
    if section.summarise_by is not None or not isinstance(boundaries, gpd.GeoDataFrame):
        return None
    with renamed(zones_where="summarise_where"):
        frame = select_zones(boundaries, section.summarise_where)
    frame = frame[finest_level(polygons_only(clean_shapes(frame, "the zones")[0]))]
    # Rows that nothing tells apart are the islands of one area.
    if len(attributes_of(frame).astype(str).drop_duplicates()) < 2 and not section.summarise_where:
        return None
    return load_areas(frame, section.summarise_id, section.summarise_name)
