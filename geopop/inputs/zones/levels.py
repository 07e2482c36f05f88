"""Layers that hold zones of several levels, such as provinces and their districts."""

from dataclasses import replace

import numpy as np
import shapely

from geopop.errors import InputError, counted, listing, people, warn
from geopop.inputs.zones.boundaries import ZonePolygons

_WITHIN = 0.9  # of a zone's area; levels are often drawn apart, and their borders differ
_FILLED, _TILED = 0.95, 0.995
_MOSTLY = 0.5  # a larger area may take in water that its parts leave out
_SAME_PEOPLE = 0.01


def _inner_zones(shapes: np.ndarray, areas: np.ndarray, codes: list[str]) -> dict[int, list[int]]:
    """For each zone that has any, the zones within it. Of twins, the longer code is the inner."""
    outer, inner = shapely.STRtree(shapely.point_on_surface(shapes)).query(shapes, "contains")
    found: dict[int, list[int]] = {}
    for big, small in zip(outer.tolist(), inner.tolist(), strict=True):
        if np.isclose(areas[big], areas[small], rtol=1e-6, atol=0):
            smaller = (len(codes[small]), small) > (len(codes[big]), big)
        else:
            smaller = areas[small] < areas[big]
        if smaller and shapes[big].intersection(shapes[small]).area > _WITHIN * areas[small]:
            found.setdefault(big, []).append(small)
    return found


def finest_level(shapes: np.ndarray) -> np.ndarray:
    """Which shapes are the finest level that fills the area. One with gaps does not."""
    areas = shapely.area(shapes)
    inner, depths = _inner_zones(shapes, areas, [""] * len(shapes)), np.where(areas > 0, 0, -1)
    for outer in sorted(inner, key=lambda zone: (-len(inner[zone]), -areas[zone])):
        depths[inner[outer]] = np.maximum(depths[inner[outer]], depths[outer] + 1)
    keep, is_undivided = depths == 0, ~np.isin(np.arange(len(shapes)), list(inner))
    if depths.max(initial=0) < 2 and all(len(own) < 2 for own in inner.values()):
        return depths >= 0  # one alone is a town that lies on its district
    held_by, held = shapely.STRtree(shapely.point_on_surface(shapes)).query(shapes, "contains")
    # Such as a park that lies across two districts.
    astride = held[(depths[held_by] == depths[held]) & (areas[held_by] > areas[held])]
    for depth in range(1, depths.max() + 1):
        finer = depths == depth
        finer[astride] = False
        is_whole = keep.sum() == 1 < finer.sum()  # it may take in more water than land
        if not is_whole and areas[finer].sum() < _TILED * areas[keep].sum():
            break
        keep = finer | (keep & is_undivided)
    return keep


def one_level(zones: ZonePolygons, totals: np.ndarray, source: str) -> ZonePolygons:
    """The finest zones that have totals, so that nobody is counted twice.

    ``totals`` is (zone, figure), with NaN where there is none. A town that merely lies on its
    district is no level: both stay.
    """
    areas = shapely.area(zones.shapes)
    inner = _inner_zones(zones.shapes, areas, zones.codes)
    given, keep = ~np.isnan(totals).all(axis=1), np.ones(len(areas), dtype=np.bool_)

    def cover(outer: int, parts: list[int]) -> float:
        return float(areas[parts].sum() / areas[outer])

    for outer in sorted(inner, key=lambda zone: (len(inner[zone]), areas[zone])):
        parts = [zone for zone in inner[outer] if keep[zone] and given[zone]]
        if not parts or not given[outer]:
            keep[outer] = cover(outer, parts) < _MOSTLY
            continue
        whole, summed = totals[outer], totals[parts].sum(axis=0)
        off = np.abs(whole - summed) > _SAME_PEOPLE * whole
        filled = cover(outer, parts) >= _FILLED
        if off.any() and filled:
            raise InputError(
                f"{zones.source}: zone {zones.codes[outer]!r} is covered by "
                f"{listing(zones.codes[zone] for zone in parts)}, but {source} gives it "
                f"{people(whole[off][0])} and them {summed[off][0]:,.0f}. Keep one level with "
                "`zones_where=` COLUMN=VALUE."
            )
        keep[outer] = off.any() or not (filled or len(parts) > 1)
    for outer, parts in inner.items():
        finer = [zone for zone in parts if not given[zone]]
        if keep[outer] and given[outer] and cover(outer, finer) >= _MOSTLY:
            keep[finer] = False
    if keep.all():
        return zones
    warn(
        f"{zones.source} holds zones of several levels. So that nobody is counted twice, the "
        f"finest that have totals are used, and not {counted(int((~keep).sum()), 'other')}: "
        f"{listing(np.array(zones.codes)[~keep].tolist(), 5)}. Choose a level with `zones_where=`."
    )
    kept = np.flatnonzero(keep)
    return replace(
        zones,
        codes=[zones.codes[zone] for zone in kept],
        shapes=zones.shapes[kept],
        labels=[zones.labels[zone] for zone in kept],
    )
