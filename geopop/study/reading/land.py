"""The mask and the settlement types of a study."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from geopop.errors import warn_unused
from geopop.inputs.mask.recipe import Layer
from geopop.inputs.types.typology import Typology
from geopop.io.masks import mask_from_files
from geopop.io.settings.recipes import files_read, read_recipe
from geopop.study.reading.files import Crs, read_codes, read_lookup, shapes_or_raster
from geopop.study.settings.land import Mask, Types


@dataclass
class MaskToBuild:
    """A recipe that waits for the cells of the base grid."""

    layers: list[Layer]
    files: list[Path]
    step: Callable[[str], object]
    built: xr.DataArray | None = None

    def __call__(self, like: xr.DataArray) -> xr.DataArray:
        self.built = mask_from_files(self.layers, like, self.step)
        return self.built


def read_mask(
    section: Mask, assume_crs: Crs, step: Callable[[str], object]
) -> xr.DataArray | MaskToBuild:
    if section.source is not None:
        warn_unused("the mask is a finished one", sources=list(section.sources))
        return read_codes(section.source, assume_crs)
    assert section.recipe is not None
    files = [section.recipe] if section.recipe.suffix else []
    layers = read_recipe(files[0] if files else section.recipe.name, section.sources)
    return MaskToBuild(layers, files + files_read(layers), step)


def read_types(section: Types, assume_crs: Crs) -> Typology:
    classes = shapes_or_raster(section.source, section.layer, assume_crs)
    if isinstance(classes, xr.DataArray):
        warn_unused(f"{section.source.name} is a raster", column=section.column)
    return Typology(classes, section.column, read_lookup(section.groups))
