"""The method of a study, as keywords of `make_plan`."""

from pathlib import Path
from typing import Any

from geopop.downscaling.model import with_options
from geopop.errors import InputError
from geopop.io.settings.models import read_model
from geopop.io.vectors.reader import is_vector
from geopop.messages import renamed
from geopop.study.reading.files import Crs, read_codes, shapes_or_raster
from geopop.study.settings.method import Method


def read_steering(section: Method, assume_crs: Crs) -> dict[str, Any]:
    attraction, limit = None, section.max_density
    if section.attraction is not None:
        with renamed(layer="attraction_layer"):
            attraction = shapes_or_raster(section.attraction, section.attraction_layer, assume_crs)
    elif section.attraction_layer is not None:
        raise InputError("`attraction_layer=` describes a file; give one with `attraction=`.")
    if isinstance(limit, Path) and is_vector(limit):
        raise InputError(
            f"{limit.name} holds shapes, but `max_density=` takes a number or a raster. To close "
            "shapes to growth, give them a factor of 0 in `attraction=`."
        )
    return {
        "attraction": attraction,
        "attraction_column": section.attraction_column,
        "max_density": read_codes(limit, assume_crs) if isinstance(limit, Path) else limit,
    }


def read_method(section: Method, assume_crs: Crs) -> dict[str, Any]:
    """Keys that name no file are passed on as they are."""
    window = section.window
    windows = dict(enumerate(window, 1)) if isinstance(window, list) else window
    model = None if section.model is None else read_model(section.model)
    # Refused now, with the study's other problems.
    with_options(model, section.kernel, windows, section.exponent, section.bandwidth)
    plain = section.model_dump(exclude={"window", "attraction_layer"})
    return plain | {"model": model, "windows": windows} | read_steering(section, assume_crs)
