"""The report's map: its pictures, the zones' outlines, and where the settlements lie."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import geopandas as gpd
import numpy as np
import shapely

from geopop.compute import chunks
from geopop.grids.grid import Grid
from geopop.grids.shapes import in_cells, polygons_only
from geopop.presentation.preview import Palette, block_means, coarser
from geopop.presentation.scales import Scale
from geopop.summaries.areas import Areas
from geopop.summaries.catchments import Catchments
from geopop.summaries.naming import is_numbered

# What keeps the file small enough to mail: pixels across, and pixels in all.
_PIXELS, _ALL_PIXELS = 1700, 24e6
_OUTLINE_STEPS = 8000  # across the map
_LABELS = 2000
# A frame leaves out at most this share of the people on each side, and none within this share of
# its length. It is used only if it takes no more than this share of the whole map.
_BEYOND, _NEAR, _WORTH_FRAMING = 0.002, 0.2, 0.7
_MARGIN = 3  # cells


@dataclass(frozen=True)
class Setting:
    """What the figures of a report are about."""

    grid: Grid
    base: np.ndarray
    base_year: int
    scenarios: list[str]
    opening: str  # the scenario to show first
    years: list[int]
    zone_index: np.ndarray
    zone_labels: dict[str, str]  # by code, in the order of the index
    settlements: Catchments
    areas: Areas | None

    def step(self, scenario: str, year: int) -> int:
        return self.scenarios.index(scenario) * len(self.years) + self.years.index(year)


@cache
def _palette(scale: Scale) -> Palette:
    return Palette(scale)


def _path(shape: shapely.Geometry) -> str:
    """For SVG, in whole steps from each point to the next."""
    pieces = []
    for ring in shapely.get_rings(shapely.get_parts(shape)):
        points = shapely.get_coordinates(ring)[:-1].round().astype(int)
        steps = " ".join(map(str, np.diff(points, axis=0).ravel().tolist()))
        pieces.append(f"M{points[0, 0]} {points[0, 1]}l{steps}z")
    return "".join(pieces)


def _paths(shapes: np.ndarray, unit: float) -> list[str]:
    steps = shapely.transform(shapes, lambda xy: xy / unit)
    return [_path(one) for one in shapely.simplify(steps, 1, preserve_topology=False)]


def _span(people: np.ndarray) -> tuple[int, int]:
    """The first of the rows or columns that hold nearly everyone, and one past the last."""
    first, last = np.searchsorted(people.cumsum(), np.array([_BEYOND, 1 - _BEYOND]) * people.sum())
    near, lines = _NEAR * (last - first), np.flatnonzero(people > 0)
    lines = np.r_[first, last, lines[(lines >= first - near) & (lines <= last + near)]]
    return int(lines.min()) - _MARGIN, int(lines.max()) + 1 + _MARGIN


class Atlas:
    """Its lengths are the widths of a picture's pixels."""

    def __init__(self, setting: Setting, pictures: int) -> None:
        self.setting, grid = setting, setting.grid
        pixels = min(_PIXELS, int(math.sqrt(_ALL_PIXELS / pictures)))
        self.small, self.step = coarser(grid, pixels)
        self.aspect = grid.cell_height / grid.cell_width
        self._views: dict[str, tuple[str, Scale, dict[int, str]]] = {}
        self._centres = setting.settlements.centres(setting.base)

    def density(self, people: np.ndarray) -> np.ndarray:
        return block_means(people, self.step) / math.prod(self.setting.grid.cell_km)

    def draw(self, key: str, title: str, values: np.ndarray, scale: Scale, step: int = -1) -> None:
        """Add to a view its picture for one of the grids; or, by default, for all."""
        self._views.setdefault(key, (title, scale, {}))[2][step] = _palette(scale).png(values)

    def spots(self, chosen: np.ndarray) -> dict[str, Sequence[object] | np.ndarray]:
        """Where the chosen settlements are fullest, and in which zone that is."""
        cells = self._centres[chosen]
        rows, columns = np.divmod(cells.clip(min=0), self.setting.grid.columns)
        zones = chunks.values_at(self.setting.zone_index, rows, columns) if len(cells) else cells
        names = np.array(["", *self.setting.zone_labels.values()], dtype=object)
        return {
            "x": np.where(cells >= 0, (columns + 0.5) / self.step, np.nan).round(2),
            "y": np.where(cells >= 0, (rows + 0.5) / self.step * self.aspect, np.nan).round(2),
            "zones": names[np.where(cells >= 0, zones, 0)],
        }

    def _labels(self) -> dict[str, object]:
        settlements = self.setting.settlements
        names, sizes = settlements.places["name"][:-1], settlements.sums(self.setting.base)[:-1]
        order = np.argsort(-sizes, kind="stable")
        chosen = order[~is_numbered(names).to_numpy(dtype=np.bool_)[order]][:_LABELS]
        spots = self.spots(chosen)
        return {"names": names.to_numpy()[chosen], "x": spots["x"], "y": spots["y"]}

    def _frame(self, bounds: np.ndarray) -> tuple[np.ndarray, float] | None:
        """Where the people are, if that is a small part of the bounds; and those who are not."""
        base, step = self.setting.base, self.step

        def by_line(tile: chunks.Tile, own: np.ndarray) -> np.ndarray:
            sums = np.zeros((2, max(base.shape)))
            sums[0, tile[1]], sums[1, tile[0]] = np.nansum(own, axis=0), np.nansum(own, axis=1)
            return sums

        low, high = np.array([*map(_span, np.sum(chunks.gathered(by_line, base), axis=0))]).T
        scale = np.array([1, self.aspect]) / step
        frame = np.r_[np.maximum(low * scale, bounds[:2]), np.minimum(high * scale, bounds[2:])]
        share = np.prod((frame[2:] - frame[:2]).clip(min=0)) / np.prod(bounds[2:] - bounds[:2])
        if not 0 < share <= _WORTH_FRAMING:
            return None

        def beyond(tile: chunks.Tile, own: np.ndarray) -> float:
            rows, columns = np.ogrid[tile]
            within = (low[0] <= columns) & (columns < high[0]) & (low[1] <= rows) & (rows < high[1])
            return float(np.nansum(own[~within]))

        return frame, sum(chunks.gathered(beyond, base))

    def _drawn(self, shapes: np.ndarray, wkt: str) -> np.ndarray:
        shapes = polygons_only(in_cells(shapes, wkt, self.small))
        return shapely.transform(shapes, lambda xy: xy * [1, self.aspect])

    def data(self, outlines: gpd.GeoDataFrame) -> dict[str, object]:
        small, labels = self.small, self.setting.zone_labels
        width, height = small.columns, small.rows * self.aspect
        unit = max(width, height) / _OUTLINE_STEPS
        shapes = self._drawn(outlines.geometry.to_numpy(), outlines.crs.to_wkt())
        # Zones may reach a little past a grid that ends with its people, or far past one town's.
        margin = np.array([-0.2, -0.2, 1.2, 1.2]) * [width, height, width, height]
        bounds = shapely.total_bounds(shapes) if len(shapes) else np.array([0, 0, width, height])
        bounds = np.clip(bounds, np.tile(margin[:2], 2), np.tile(margin[2:], 2))
        frame, beyond = self._frame(bounds) or (None, 0.0)
        names = [labels.get(code, code) for code in outlines["zone"]]
        ground, parts = _paths(shapes, unit), []
        # One zone that was traced from the cells has no border worth drawing, only speckle.
        corners = shapely.get_coordinates(shapes) * self.step / [1, self.aspect]
        traced = len(shapes) == 1 and np.allclose(corners, corners.round(), rtol=0, atol=1e-3)
        if (areas := self.setting.areas) is not None:
            # The smallest last, so that the pointer finds them.
            order = np.argsort(-areas.sizes, kind="stable")
            order = order[areas.units.sums(self.setting.zone_index > 0)[1:][order] > 0]
            parts = _paths(self._drawn(areas.polygons.shapes[order], areas.polygons.wkt), unit)
            names += np.array(areas.titles, dtype=object)[order].tolist()
        return {
            "width": width,
            "height": height,
            "columns": small.columns,
            "rows": small.rows,
            "km": small.cell_km[1],
            "merged": self.step,
            "bounds": bounds,
            "frame": frame,
            "beyond": beyond,
            "outline_unit": unit,
            "outlines": ground,
            "traced": traced,
            "areas": parts,
            "zones": names,  # of the outlines, and then of the areas
            "labels": self._labels(),
            "views": {
                key: {
                    "title": title,
                    "unit": scale.unit,
                    "keys": [*zip(scale.colours, scale.labels, strict=True)],
                    "texts": _palette(scale).texts,
                    "pictures": pictures,
                }
                for key, (title, scale, pictures) in self._views.items()
            },
        }
