"""The polygons that results are totalled by, whatever the zones: their codes and their names."""

import re
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopop.errors import InputError, check_column, counted, say_read, source_of
from geopop.grids.shapes import clean_shapes, polygons_only
from geopop.inputs.matching import as_codes, code_columns
from geopop.inputs.zones.boundaries import attributes_of
from geopop.inputs.zones.names import name_column, names_by_code
from geopop.inputs.zones.shares import polygons_by_code

_CODE = re.compile(r"cod|iso|(?<!object)(?<!f)id(_?\d)?$|^[gn]?id_|cve|fips|^zone$|^area$", re.I)


@dataclass(frozen=True)
class AreaShapes:
    source: str
    codes: list[str]
    names: list[str]
    shapes: np.ndarray
    wkt: str


def _code_column(attributes: pd.DataFrame) -> str | None:
    columns = code_columns(attributes).items()
    distinct = (name for name, own in columns if own.is_unique and (own != "").all())
    return next((name for name in distinct if _CODE.search(str(name))), None)


def load_areas(
    frame: gpd.GeoDataFrame, code: str | None = None, name: str | None = None
) -> AreaShapes:
    """In the order of the file. Rows are merged only if they share the ``code`` that is given."""
    source, attributes = source_of(frame, "the areas"), attributes_of(frame)
    if shapely.is_empty(polygons_only(clean_shapes(frame, "the areas")[0])).all():
        raise InputError(f"{source} has no polygons. Give points and lines a buffer.")
    for column in filter(None, (code, name)):
        check_column(column, attributes.columns, source)
    code = code or _code_column(attributes)
    numbers = [str(number) for number in range(1, len(frame) + 1)]
    codes = numbers if code is None else as_codes(attributes[code]).tolist()
    name = name or name_column(attributes, codes)
    coded = gpd.GeoDataFrame({code or "row": codes}, geometry=frame.geometry.array)
    coded.attrs["source"] = source
    merged = polygons_by_code(coded, code or "row")
    shapes = dict(zip(merged.codes, merged.shapes, strict=True))
    names = {key: text for key, text in names_by_code(attributes, codes, name).items() if key}
    say_read(
        source,
        f"{counted(len(names), 'area')} to total by, with codes from {code or 'their rows'} and "
        + (f"names from {name}" if name else "no names"),
    )
    ordered = np.array([shapes[key] for key in names], dtype=object)
    return AreaShapes(source, list(names), list(names.values()), ordered, merged.wkt)
