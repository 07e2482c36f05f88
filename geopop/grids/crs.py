"""Coordinate reference systems: parsing, transforming points, choosing an equal-area one."""

from functools import lru_cache
from typing import Protocol

import numpy as np
import pyproj
from numpy.typing import ArrayLike
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

from geopop.errors import InputError, used

WGS84 = pyproj.CRS.from_epsg(4326).to_wkt()
EQUAL_AREA = "EPSG:6933"
# Past this angle from the centre an azimuthal map is worse than a cylindrical one.
_AZIMUTHAL_REACH = 80.0


class _HasWkt(Protocol):
    def to_wkt(self) -> str: ...


# An EPSG code, a PROJ string, WKT, or a CRS of pyproj or rasterio.
CrsLike = str | int | _HasWkt


@lru_cache(maxsize=64)
def load_crs(wkt: str) -> pyproj.CRS:
    return pyproj.CRS.from_wkt(wkt)


def is_local(wkt: str) -> bool:
    """Whether a CRS is not tied to the Earth: a site's plane, or one that GDAL did not know."""
    return load_crs(wkt).geodetic_crs is None


def is_equal_area(wkt: str) -> bool:
    operation = load_crs(wkt).coordinate_operation
    return operation is not None and "equal area" in operation.method_name.casefold()


def parse_crs(crs: CrsLike | None) -> str:
    """The WKT of whatever the user gave as a CRS."""
    try:
        return pyproj.CRS.from_user_input(crs).to_wkt()
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{crs!r} is not a known CRS. Give a code such as EPSG:4326, a PROJ string or WKT."
        ) from None


@lru_cache(maxsize=64)
def same_crs(first: str, second: str) -> bool:
    return load_crs(first).equals(load_crs(second), ignore_axis_order=True)


def assumed_crs(crs: CrsLike | None) -> str:
    """`parse_crs`, for a file that has no CRS of its own."""
    used("assume_crs")
    return parse_crs(crs)


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> pyproj.Transformer | None:
    if same_crs(source, target):
        return None
    first, second = load_crs(source), load_crs(target)
    try:
        return pyproj.Transformer.from_crs(first, second, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"there is no way from the CRS {first.name!r} to {second.name!r}. "
            "State the true one, for the input that is not tied to the Earth, with `assume_crs=`."
        ) from None


def reproject(
    x: ArrayLike, y: ArrayLike, source: str, target: str
) -> tuple[np.ndarray, np.ndarray]:
    """Points in another CRS; NaN for those that have no place there."""
    x, y = np.broadcast_arrays(np.asarray(x, np.float64), np.asarray(y, np.float64))
    transformer = _transformer(source, target)
    if transformer is None:
        return x, y
    if load_crs(source).is_geographic:
        y = np.clip(y, -90, 90)  # cells centred on a pole overhang it
    # Lists keep pyproj from taking an array of one point for a scalar.
    flat = (x.ravel().tolist(), y.ravel().tolist()) if x.size == 1 else (x.ravel(), y.ravel())
    moved = np.array(transformer.transform(*flat)).reshape(2, *x.shape)
    moved[:, ~np.isfinite(moved).all(axis=0)] = np.nan
    return moved[0], moved[1]


def geocentric(x: ArrayLike, y: ArrayLike, wkt: str) -> np.ndarray:
    """Points as kilometres from the centre of the WGS 84 ellipsoid, along a last axis of three."""
    longitude, latitude = np.radians(reproject(x, y, wkt, WGS84))
    radius, squared_eccentricity = 6378.137, 0.00669437999014
    normal = radius / np.sqrt(1 - squared_eccentricity * np.sin(latitude) ** 2)
    across = normal * np.cos(latitude)
    up = normal * (1 - squared_eccentricity) * np.sin(latitude)
    return np.stack([across * np.cos(longitude), across * np.sin(longitude), up], axis=-1)


def equal_area_crs(x: np.ndarray, y: np.ndarray, wkt: str) -> str:
    """Lambert's azimuthal equal-area projection on the whole degree at the middle of the points."""
    longitude, latitude = reproject(x, y, wkt, WGS84)
    known = np.isfinite(longitude)
    if not known.any():
        raise InputError(
            f"the coordinates have no place on Earth in the CRS {load_crs(wkt).name!r}. "
            "Check that it is the right one."
        )
    longitude, latitude = longitude[known], latitude[known]
    # The data starts east of its widest gap in longitude, which need not hold 180 degrees.
    turn = np.unique(longitude % 360)
    gaps = np.diff(turn, append=turn[0] + 360)
    span = 360 - gaps.max()
    middle = round((turn[gaps.argmax()] - span / 2 + 180) % 360 - 180)
    height = round((latitude.min() + latitude.max()) / 2)
    if span > 270 and np.abs(latitude).min() > 30 and abs(height) > 30:
        middle, height = 0, 90 * int(np.sign(height))
    centre, points = geocentric(middle, height, WGS84), geocentric(longitude, latitude, WGS84)
    cosine = points @ centre / np.linalg.norm(points, axis=-1) / np.linalg.norm(centre)
    if cosine.min() < np.cos(np.radians(_AZIMUTHAL_REACH)):
        return pyproj.CRS.from_epsg(6933).to_wkt()
    name = (
        f"Lambert azimuthal equal-area {abs(height)}{'N' if height >= 0 else 'S'} "
        f"{abs(middle)}{'E' if middle >= 0 else 'W'}"
    )
    conversion = LambertAzimuthalEqualAreaConversion(height, middle)
    return ProjectedCRS(conversion, name, geodetic_crs=load_crs(WGS84)).to_wkt()
