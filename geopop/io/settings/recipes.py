"""Mask recipes, and the files that their layers name."""

import os
from collections.abc import Mapping
from pathlib import Path

from geopop.errors import InputError, listing, nearest, warn
from geopop.home import expanded
from geopop.inputs.mask.recipe import Layer, Recipe
from geopop.io.paths import PathLike, existing
from geopop.io.rasters.files import (
    Paths,
    files_on_disk,
    find_rasters,
    is_wildcard,
    matches,
)
from geopop.io.settings.toml import load_toml
from geopop.io.vectors.datasets import is_vector
from geopop.messages import compose, listed
from geopop.schema import check_settings

_PACKAGE = Path(__file__).parents[2]
# A wheel carries the recipes inside the package; a checkout has them beside it.
_BUNDLED = _PACKAGE / "masks" if (_PACKAGE / "masks").is_dir() else _PACKAGE.parent / "masks"


def files_of(patterns: list[Path]) -> list[Path]:
    """Paths that exist, with the files of shapes that wildcards find. Tiles are found when read."""
    files: list[Path] = []
    for pattern in patterns:
        if is_vector(pattern):
            files += map(existing, matches(pattern) if is_wildcard(pattern) else [pattern])
        else:
            find_rasters(pattern)
            files.append(pattern)
    return list(dict.fromkeys(files))


def files_read(layers: list[Layer]) -> list[Path]:
    patterns = [path for layer in layers for path in (*layer.source, layer.buildings) if path]
    return list(dict.fromkeys(file for pattern in patterns for file in files_on_disk(pattern)))


def _with_sources(
    layers: list[Layer], sources: Mapping[str, Paths | None], name: str
) -> list[Layer]:
    """A key is a layer's name, or the stem of a file that the recipe names."""
    stems = [path.stem for layer in layers for path in (*layer.source, layer.buildings) if path]
    known = list(dict.fromkeys([*stems, *(layer.name for layer in layers)]))
    for key in sources.keys() - set(known):
        raise InputError(
            f"{name} has no source or layer {key!r}{nearest(key, known)}. "
            f"Choose `sources=` from {listing(known, 30)}."
        )

    def paths(given: Paths | None) -> list[Path]:
        many = [given] if isinstance(given, str | os.PathLike) else given or []
        return [expanded(path) for path in many if path]

    kept = []
    for layer in layers:
        source = [new for old in layer.source for new in paths(sources.get(old.stem, old))]
        update: dict[str, list[Path] | Path] = {"source": paths(sources.get(layer.name, source))}
        if layer.buildings and (found := paths(sources.get(layer.buildings.stem))):
            update["buildings"] = found[0]
        if update["source"]:
            kept.append(layer.model_copy(update=update))
        else:
            warn(f"{name}: the layer {layer.name!r} is left out, as it has no source.")
    if not kept:
        raise InputError(f"{name}: no layer is left. Give at least one source.")
    return kept


def read_recipe(
    recipe: PathLike | Mapping[str, object], sources: Mapping[str, Paths | None]
) -> list[Layer]:
    """The layers, each with the files that exist for it."""
    bundled = {path.stem: path for path in _BUNDLED.glob("*.toml")}
    if isinstance(recipe, Mapping):
        data, name, folder = recipe, "the recipe", Path()
    elif not Path(recipe).is_file() and (key := str(recipe).replace("_", "-")) in bundled:
        data, name, folder = load_toml(bundled[key]), f"the recipe {key!r}", Path()
    elif not Path(recipe).suffix and not Path(recipe).exists():
        raise InputError(
            f"there is no recipe {str(recipe)!r}{nearest(str(recipe), bundled)}. "
            f"Give a TOML file, or one of {listing(sorted(bundled))}."
        )
    else:
        file = existing(recipe)
        data, name, folder = load_toml(file), file.name, file.parent
    layers = _with_sources(check_settings(data, Recipe, name, folder).layer, sources, name)
    found, problems = [], []
    for layer in layers:
        try:
            source = files_of(layer.source)
            found.append(layer.model_copy(update={"source": source}))
            if layer.buildings is not None:
                existing(layer.buildings)
        except InputError as error:
            problems.append(compose(f"layer {layer.name!r}: ", error.message))
    if problems:
        cure = "Correct the recipe, or give your files with `sources=` NAME=PATH."
        raise InputError(listed(f"{name}:", [*problems, cure]))
    return found
