"""Maps of the whole world, which end at a seam: the meridian opposite their middle.

Degrees, Mercator and other cylindrical maps repeat beyond it. Mollweide, Robinson and their like
end there in a curved rim, with nothing beyond.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyproj

from geopop.grids.crs import WGS84, load_crs, reproject

# A point this near a curved rim is on it. Files round, and PROJ's Robinson is no more exact.
_RIM_METRES = 20.0
# Mercator puts the poles infinitely far away.
_MERCATOR_LATITUDE = 89.9
# PROJ may put a longitude that is any nearer to the seam on its other side.
_NEARLY_180 = 180 - 1e-9
# The points of an outline are a few kilometres apart, so one that crosses has some past this.
_NEAR_SEAM = 179.5


@dataclass(frozen=True, eq=False)
class WorldMap:
    """``latitudes``, ``heights`` and ``half_widths`` trace the seam from south to north."""

    wkt: str
    meridian: float  # the longitude of the middle
    middle: float  # and its x
    latitudes: np.ndarray
    heights: np.ndarray
    half_widths: np.ndarray
    metre: float  # in the units of the map

    @property
    def turn(self) -> float | None:
        """How far along x the map repeats; None if its rim is curved."""
        pole, equator = self.half_widths[[0, len(self.half_widths) // 2]]
        return 2 * float(equator) if math.isclose(pole, equator) else None

    @property
    def is_mercator(self) -> bool:
        return bool(self.latitudes[-1] == _MERCATOR_LATITUDE)

    def half_width(self, y: np.ndarray) -> np.ndarray:
        return np.interp(y, self.heights, self.half_widths)

    def latitude(self, y: np.ndarray) -> np.ndarray:
        """That of the seam at this height."""
        return np.interp(y, self.heights, self.latitudes)

    def metres_off(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """How far points lie beyond a curved rim; negative within it."""
        across = np.abs(x - self.middle) - self.half_width(y)
        return np.max([across, y - self.heights[-1], self.heights[0] - y], axis=0) / self.metre

    def on_rim(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        beside = np.abs(np.abs(x - self.middle) - self.half_width(y)) <= _RIM_METRES * self.metre
        return beside & (self.metres_off(x, y) <= _RIM_METRES)

    def reaches_rim(self, bounds: np.ndarray) -> np.ndarray:
        """Whether boxes, as `shapely.bounds` gives them, reach a curved rim."""
        if self.turn:
            return np.zeros(len(bounds), dtype=np.bool_)
        west, south, east, north = bounds.T
        x = self.middle + np.maximum(self.middle - west, east - self.middle)
        return np.maximum(self.metres_off(x, south), self.metres_off(x, north)) >= -_RIM_METRES

    def unrolled(self, points: np.ndarray) -> np.ndarray:
        """Points with x as degrees from the middle, so that the seam is straight, at 180."""
        x, y = points.T
        degree = np.maximum(self.half_width(y), self.metre) / 180
        return np.column_stack([(x - self.middle) / degree, y])

    def rolled(self, points: np.ndarray) -> np.ndarray:
        """The reverse of `unrolled`."""
        degrees, y = points.T
        return np.column_stack([self.middle + degrees * (self.half_width(y) / 180), y])

    def to_degrees(self, points: np.ndarray) -> np.ndarray:
        """Longitudes that never jump, and latitudes. What is off a curved rim is put on it."""
        x, y = points.T
        rough = self.unrolled(points)[:, 0]
        longitude, latitude = reproject(x, y, self.wkt, WGS84)
        lost = np.isnan(longitude)
        if not self.turn:
            rough = rough.clip(-180, 180)
            lost |= self.metres_off(x, y) >= -1
        if self.is_mercator:  # its ends stand for the poles
            latitude = np.where(
                np.abs(latitude) > _MERCATOR_LATITUDE - 1e-6, 90 * np.sign(latitude), latitude
            )
        longitude = nearest_turn(longitude, self.meridian + rough, 360)
        return np.column_stack(
            [
                np.where(lost, self.meridian + rough, longitude),
                np.where(lost, self.latitude(y), latitude),
            ]
        )

    def from_degrees(self, points: np.ndarray) -> np.ndarray:
        """The reverse of `to_degrees`. PROJ alone may take either side for a point on the seam."""
        longitude, latitude = points.T
        x, y = reproject(longitude, latitude.clip(*self.latitudes[[0, -1]]), WGS84, self.wkt)
        half = np.maximum(self.half_width(y), self.metre)
        rough = self.middle + (longitude - self.meridian) * half / 180
        return np.column_stack([nearest_turn(x, rough, 2 * half), y])


def nearest_turn(x: np.ndarray, to: np.ndarray | float, turn: np.ndarray | float) -> np.ndarray:
    return x - turn * np.round((x - to) / turn)


def _horizontal(wkt: str) -> pyproj.CRS:
    crs = load_crs(wkt)
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    return crs.source_crs if crs.is_bound and crs.source_crs else crs


def _degrees_per_unit(crs: pyproj.CRS) -> float:
    return round(math.degrees(crs.axis_info[0].unit_conversion_factor), 9)


def _own_meridian(crs: pyproj.CRS) -> float:
    """The longitude of a projection's middle, from the prime meridian of its datum."""
    for parameter in crs.coordinate_operation.params if crs.coordinate_operation else ():
        if parameter.name.casefold().startswith(("longitude", "lon_0")):
            return round(math.degrees(float(parameter.value) * parameter.unit_conversion_factor), 9)
    return 0.0


def _prime_meridian(crs: pyproj.CRS) -> float:
    prime = crs.prime_meridian
    return math.degrees(prime.longitude * float(prime.unit_conversion_factor)) if prime else 0.0


def central_meridian(wkt: str) -> float:
    crs = _horizontal(wkt)
    return _prime_meridian(crs) + _own_meridian(crs)


def is_rotated(wkt: str) -> bool:
    """Whether a CRS in degrees has its poles elsewhere than the Earth's, as in climate models."""
    crs = _horizontal(wkt)
    return crs.is_geographic and crs.is_derived


@lru_cache(maxsize=64)
def world_map(wkt: str) -> WorldMap | None:
    """None for a map that has no such seam: one of a region or a hemisphere, or a site's plane."""
    crs = _horizontal(wkt)
    if crs.is_geographic:
        unit, poles = _degrees_per_unit(crs), np.array([-90.0, 90.0])
        half_widths, metre = np.full(2, 180 / unit), 1 / 111_320 / unit
        return WorldMap(wkt, _prime_meridian(crs), 0, poles, poles / unit, half_widths, metre)
    if not crs.is_projected or crs.geodetic_crs is None:
        return None
    try:
        forward = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform
    except pyproj.exceptions.ProjError:  # PROJ lacks some projections that a CRS may name
        return None
    unit, metre = _degrees_per_unit(crs.geodetic_crs), 1 / crs.axis_info[0].unit_conversion_factor

    def seam(side: int, latitudes: np.ndarray) -> np.ndarray:
        longitudes = np.full(len(latitudes), _own_meridian(crs) + side * _NEARLY_180)
        return np.array(forward(longitudes / unit, latitudes / unit))

    # The two sides of the seam are far apart, and the south mirrors the north, unlike on a cone.
    (west, _), (east, y) = (seam(side, np.array([-40, 0, 40, 90])) for side in (-1, 1))
    if not np.isfinite([west[:3], east[:3]]).all() or east[1] - west[1] < 1e6 * metre:
        return None
    if abs(east[0] - east[2]) > metre or y[2] <= y[0]:
        return None
    top = 90 if abs(y[3] - y[1]) < 10 * (y[2] - y[1]) else _MERCATOR_LATITUDE
    # Closest together at the poles, where a rim bends most.
    latitudes = top * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 20_001))
    x, heights = seam(1, latitudes)
    known, middle = np.isfinite(x), float(west[1] + east[1]) / 2
    rim = latitudes[known], heights[known], (x[known] - middle) * 180 / _NEARLY_180
    return WorldMap(wkt, central_meridian(wkt), middle, *rim, metre)


def onto_map(x: np.ndarray, y: np.ndarray, wkt: str) -> tuple[np.ndarray, np.ndarray]:
    """Points on or beyond a curved rim moved just within it, where PROJ knows them."""
    world = world_map(wkt)
    if world is None or world.turn:
        return x, y
    y = np.clip(y, world.heights[0] + world.metre, world.heights[-1] - world.metre)
    half = np.maximum(world.half_width(y) - world.metre, 0)
    return np.clip(x, world.middle - half, world.middle + half), y


def with_seam(x: np.ndarray, y: np.ndarray, wkt: str) -> tuple[np.ndarray, np.ndarray]:
    """Points that outline something, and where they come close to both sides, the seam itself."""
    if (world := world_map(wkt)) is None:
        return x, y
    degrees = world.unrolled(np.column_stack([x, y]))[:, 0]
    near = np.abs(degrees) > _NEAR_SEAM
    if not ((degrees[near] > 0).any() and (degrees[near] < 0).any()):
        return x, y
    half = world.half_width(y[near])
    return np.r_[x, world.middle - half, world.middle + half], np.r_[y, y[near], y[near]]
