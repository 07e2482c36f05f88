"""The files of a mask recipe, opened for the builder."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import pandas as pd
import xarray as xr

from geopop.errors import InputError
from geopop.grids.shapes import in_one_crs
from geopop.inputs.mask.builder import mask_from_layers, thresholds_of
from geopop.inputs.mask.recipe import Layer
from geopop.inputs.population.points import Points
from geopop.io.paths import PathLike
from geopop.io.rasters.files import Paths
from geopop.io.rasters.mosaic import Mosaic, bands_in
from geopop.io.rasters.rivals import same_ground
from geopop.io.settings.recipes import read_recipe
from geopop.io.vectors.batches import FeatureFile, nothing_selected, select
from geopop.io.vectors.reader import is_vector


@dataclass(frozen=True)
class _LayerFiles:
    layer: Layer

    def shapes(self) -> gpd.GeoDataFrame:
        layer, parts = self.layer, []
        for path in layer.source:
            if not is_vector(path):
                raise InputError(
                    f"{path.name} is a raster. Give it classes, above, below or percentile."
                )
            frame = FeatureFile(path, layer.layer, layer.assume_crs).whole()
            parts.append((frame, select(frame, layer.where, layer.where_not)))
        if all(chosen.empty for _, chosen in parts):
            raise nothing_selected(parts[0][0], layer.where or layer.where_not)
        frames = in_one_crs([chosen for _, chosen in parts], "the layer")
        shapes = pd.concat([frame.geometry for frame in frames]).to_numpy()
        return gpd.GeoDataFrame(geometry=shapes, crs=frames[0].crs)

    @cached_property
    def raster(self) -> Mosaic:
        layer = self.layer
        if shapes := [path.name for path in layer.source if is_vector(path)]:
            raise InputError(f"{shapes[0]} holds shapes, but the layer's rule is one for a raster.")
        bands = bands_in(layer.source, layer.band, layer.assume_crs, single=True)
        # A recipe fills the voids of one raster from another by listing them.
        listed = len(layer.source) > 1 and any(same_ground(bands))
        # No value is worse than another for a slope, or before the threshold is learnt.
        best_first = listed or layer.derive == "slope" or layer.percentile is not None
        nodata = [] if layer.nodata is None else [layer.nodata]
        name = layer.source[0].name
        return Mosaic(bands, name, thresholds_of(layer, layer.above), nodata, best_first=best_first)

    def buildings(self) -> Points:
        layer = self.layer
        assert layer.buildings is not None
        file = FeatureFile(layer.buildings, layer.buildings_layer, layer.assume_crs)
        return file.points(None, layer.buildings_where, layer.buildings_where_not)


def mask_from_files(
    layers: list[Layer], like: xr.DataArray, step: Callable[[str], object]
) -> xr.DataArray:
    return mask_from_layers([(layer, _LayerFiles(layer)) for layer in layers], like, step)


def build_mask(
    recipe: PathLike | Mapping[str, object],
    *,
    like: xr.DataArray,
    sources: Mapping[str, Paths | None] | None = None,
) -> xr.DataArray:
    """The mask of land that suits settlement (CSIR Green Book, settlement growth model, 4.4).

    Parameters
    ----------
    recipe
        A TOML file with a ``[[layer]]`` for each rule, the same as a dict, or the name of a bundled
        recipe: ``"green-book"`` or ``"global"``.
    like
        The population grid. The mask has its cells, and the report counts its people.
    sources
        Your own path, or paths, for a layer's name or for the stem of a file that the recipe
        names, such as ``{"dem": "tiles/*.tif"}``. ``None`` leaves the layer out.

    Returns
    -------
    xarray.DataArray
        Band 1 is 1 for suitable land and 0 for the rest. In band 2, bit ``k`` is set where layer
        ``k``, from 0, rules the cell out. ``attrs["layers"]`` is JSON with each layer's cells,
        km2, people and thresholds.

    Examples
    --------
    >>> example_zones(["park"], [(0, 0, 1.6, 1)]).to_file(folder / "parks.gpkg")
    >>> recipe = {"layer": [{"name": "protected", "source": folder / "parks.gpkg"}]}
    >>> geopop.build_mask(recipe, like=example_grid([[5, 5, 5]])).sel(band=1).values
    array([[0, 0, 1]], dtype=uint8)
    """
    return mask_from_files(read_recipe(recipe, sources or {}), like, lambda text: None)
