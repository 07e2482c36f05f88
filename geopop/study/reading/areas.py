"""The areas of a study that names none: its own boundaries, if they were merged into one zone."""

import geopandas as gpd
import numpy as np
import shapely

from geopop.downscaling.baseline import Baseline
from geopop.errors import counted, say_read, warn_unused
from geopop.grids.grid import Grid
from geopop.grids.shapes import clean_shapes, outlines, placed, polygons_only, repair
from geopop.inputs.areas import AreaShapes, load_areas
from geopop.inputs.zones.boundaries import Zones, attributes_of, select_zones
from geopop.inputs.zones.levels import finest_level
from geopop.messages import renamed
from geopop.study.settings.results import Output


def _as_fitted(fitted: Baseline) -> AreaShapes:
    """Each zone as the whole cells that were fitted to its figure, so that it shows that figure."""
    zones = fitted.zones
    shapes = outlines(fitted.zoning.index, len(zones.codes), fitted.grid)
    repair(shapes)
    kept = np.flatnonzero(fitted.zoning.sizes)
    say_read(zones.source, f"{counted(len(kept), 'area')} to total by, as they were fitted")
    codes, names = [zones.codes[k] for k in kept], [zones.labels[k] for k in kept]
    return AreaShapes(zones.source, codes, names, shapes[kept], fitted.grid.wkt)


def own_areas(
    section: Output, boundaries: Zones | None, fitted: Baseline | None, grid: Grid
) -> AreaShapes | None:
    """``fitted`` is given if the base was fitted to a table of these boundaries."""
    if section.summarise_by is not None or not isinstance(boundaries, gpd.GeoDataFrame):
        return None
    warn_unused("no `summarise_by=` is given", summarise_layer=section.summarise_layer)
    chosen = section.summarise_id or section.summarise_name or section.summarise_where
    if fitted is not None and len(fitted.zones.codes) > 1 and not chosen:
        return _as_fitted(fitted)
    with renamed(zones_where="summarise_where"):
        frame = select_zones(boundaries, section.summarise_where)
    shapes, wkt = clean_shapes(frame, "the zones")
    shapes = polygons_only(shapes)
    # An area off the grid gets no row, which would say that nobody lives there.
    on_grid = shapely.intersects(
        placed(shapes, wkt, grid)[0], shapely.box(0, 0, grid.columns, grid.rows)
    )
    frame = frame[finest_level(shapes) & on_grid]
    # Rows that nothing tells apart are the islands of one area.
    if len(attributes_of(frame).astype(str).drop_duplicates()) < 2 and not section.summarise_where:
        return None
    return load_areas(frame, section.summarise_id, section.summarise_name)
