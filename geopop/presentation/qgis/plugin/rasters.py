"""Raster layers as their own files, or as copies that say all that those do."""

from __future__ import annotations

import datetime
import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Callable, Mapping

import numpy as np
from osgeo import gdal  # type: ignore[import-not-found]
from qgis.core import (
    QgsProcessingContext,
    QgsRasterFileWriter,
    QgsRasterLayer,
    QgsRasterNuller,
    QgsRasterPipe,
    QgsRasterRange,
)

from . import enums
from .sources import File, has_own_crs, location

_VARIABLE = re.compile(r'(?i:NETCDF|HDF5):"?(?P<file>.+?)"?:/*(?P<name>[^:"]+)')
_EAST = re.compile(r"(?i)degrees?_?e(ast)?")
_IN_ARCHIVE = re.compile(r"/vsi(zip|tar)/")
_TIME = re.compile(r"(second|minute|hour|day|month|year)s? since (\d+)-(\d+)-(\d+)")
_IN_A_DAY = {"second": 86400, "minute": 1440, "hour": 24, "day": 1}
_YEAR_DAYS = {"noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366, "360_day": 360}
_STRIP_CELLS = 4_000_000
_FLOATS = (gdal.GDT_Float32, gdal.GDT_Float64)
# Tells, from a band's stored values, the cells that have no data.
Test = Callable[[np.ndarray], np.ndarray]


def _bands(layer: QgsRasterLayer) -> range:
    return range(1, layer.bandCount() + 1)


def _ignores_tag(layer: QgsRasterLayer, band: int) -> bool:
    provider = layer.dataProvider()
    return bool(provider.sourceHasNoDataValue(band) and not provider.useSourceNoDataValue(band))


def band_within(layer: QgsRasterLayer, band: str) -> str:
    """A choice of band, without the name of the layer's own variable before it."""
    found = _VARIABLE.fullmatch(layer.source())
    if found and f"{band}:".startswith(f"{found['name']}:"):
        return band[len(found["name"]) + 1 :]
    return band


def variable_at(address: str) -> QgsRasterLayer | None:
    """The layer of an address such as ``NETCDF:"people.nc":pop``, which Processing cannot open."""
    return QgsRasterLayer(address, "variable") if _VARIABLE.fullmatch(address) else None


def _has_one_variable(file: str) -> bool:
    with suppress(RuntimeError):  # if another plugin has turned on GDAL's exceptions
        dataset = gdal.Open(file)
        return dataset is not None and not dataset.GetSubDatasets()
    return False


def as_stored(layer: QgsRasterLayer, band: str) -> File | None:
    """The layer's file, with the band to tell geopop of; None if QGIS shows something else."""
    own_nodata = any(
        layer.dataProvider().userNoDataValues(k) or _ignores_tag(layer, k) for k in _bands(layer)
    )
    if layer.providerType() != "gdal" or own_nodata or has_own_crs(layer):
        return None
    if found := _VARIABLE.fullmatch(layer.source()):
        path = Path(_IN_ARCHIVE.sub("", found["file"], count=1)).absolute()
        is_there = any(one.is_file() for one in (path, *path.parents))
        if not is_there or not layer.source().upper().startswith("NETCDF"):
            return None
        if _has_one_variable(found["file"]):
            return File(str(path))
        chosen = ":".join(filter(None, (found["name"], band_within(layer, band))))
        return File(str(path), reading={"band": chosen})
    path, member, parts = location(layer)
    # geopop takes a GeoPackage for its shapes, if it has any.
    if parts or not path.is_file() or path.suffix.lower() == ".gpkg" or not member.isascii():
        return None
    return File(str(path / member))


def _within(limits: QgsRasterRange, scale: float, offset: float) -> Test:
    """QGIS compares a range with the values that it shows, which are scaled."""

    def test(stored: np.ndarray) -> np.ndarray:
        values = stored * scale + offset
        found = np.ones(values.shape, dtype=bool)
        for end, beyond in ((limits.min(), np.greater), (limits.max(), np.less)):
            if not math.isnan(end):
                at_end = values == end
                if (scale, offset) != (1, 0) or not float(end).is_integer() or abs(end) > 2**31:
                    at_end = np.isclose(values, end, rtol=1e-7, atol=0)  # as float32 rounds
                found &= np.where(at_end, limits.contains(end), beyond(values, end))
        return found

    return test


def _numbers(text: str) -> list[float]:
    with suppress(ValueError):
        return [float(part) for part in text.strip("{}").split(",")]
    return []


def _marked_by_cf(tags: Mapping[str, str]) -> list[Test]:
    """What a NetCDF variable calls missing, beside its fill value and a range with both ends."""
    missing, low, high = (
        _numbers(tags.get(key, "")) for key in ("missing_value", "valid_min", "valid_max")
    )
    tests: list[Test] = []
    if missing:
        tests.append(lambda stored: np.isin(stored.astype("f4"), np.array(missing, "f4")))
    if low and not high:
        tests.append(lambda stored: stored.astype("f4") < np.float32(low[0]))
    if high and not low:
        tests.append(lambda stored: stored.astype("f4") > np.float32(high[0]))
    return tests


def _date(value: float, units: str, calendar: str) -> str:
    """A NetCDF time as a date, or as a year in a model's calendar. Empty if it is no time."""
    if not (found := _TIME.match(units)):
        return ""
    unit, (year, month, day) = found[1], map(int, found.groups()[1:])
    if unit in ("year", "month"):
        return str(year + int((month - 1 + value * (12 if unit == "year" else 1)) // 12))
    days = value / _IN_A_DAY[unit]
    if length := _YEAR_DAYS.get(calendar):
        start = datetime.date(2001, month, min(day, 28)).timetuple().tm_yday - 1
        start = 30 * (month - 1) + day - 1 if length == 360 else start
        return str(year + int((start + days) // length))
    if year < 1583 and calendar != "proleptic_gregorian":  # counted in the Julian calendar
        return ""
    return (datetime.date(year, month, day) + datetime.timedelta(days)).isoformat()


def _name_times(copy: gdal.Dataset) -> None:
    """GDAL labels a band with a count of days. From the file, geopop would take its year."""
    about = copy.GetMetadata()
    bands = [copy.GetRasterBand(k + 1) for k in range(copy.RasterCount)]
    for key in [key for key in bands[0].GetMetadata() if key.startswith("NETCDF_DIM_")]:
        name = key[len("NETCDF_DIM_") :]
        units, calendar = (about.get(f"{name}#{part}", "") for part in ("units", "calendar"))
        with suppress(ValueError, OverflowError):
            times = [band.GetMetadataItem(key) for band in bands]
            dates = [_date(float(time), units, calendar) for time in times]
            for labels in ([date[:4] for date in dates], dates):
                if all(labels) and len(set(labels)) == len(set(times)):
                    for band, label in zip(bands, labels):
                        band.SetMetadataItem(key, label)
                    break


def _hide(source: gdal.Band, band: gdal.Band, tests: list[Test]) -> None:
    """Take the data from some cells, and leave the tag, which may be 0, to mean what it did."""
    width, step = band.XSize, max(1, _STRIP_CELLS // band.XSize)
    if band.DataType not in _FLOATS and band.GetMaskFlags() != gdal.GMF_PER_DATASET:
        band.CreateMaskBand(gdal.GMF_PER_DATASET)
    for top in range(0, band.YSize, step):
        window = 0, top, width, min(step, band.YSize - top)
        stored = np.frombuffer(source.ReadRaster(*window, buf_type=gdal.GDT_Float64), "f8")
        hidden = np.logical_or.reduce([test(stored) for test in tests])
        if band.DataType in _FLOATS:
            values = np.where(hidden, np.nan, stored)
            band.WriteRaster(*window, values.tobytes(), buf_type=gdal.GDT_Float64)
            continue
        if source.GetMaskFlags() & gdal.GMF_PER_DATASET:
            hidden |= np.frombuffer(source.GetMaskBand().ReadRaster(*window), "u1") == 0
        band.GetMaskBand().WriteRaster(*window, np.where(hidden, 0, 255).astype("u1").tobytes())


def _is_in_degrees(tags: Mapping[str, str]) -> bool:
    """Whether a NetCDF file has longitudes, which geopop takes for WGS 84 if it names no CRS."""
    return any(key.endswith("#units") and _EAST.fullmatch(text) for key, text in tags.items())


def _translate(layer: QgsRasterLayer, saved: str) -> bool:
    """GDAL's own copy keeps the units, scales, names and tags that QGIS's would lose."""
    address, *options = layer.source().split("|option:")
    source = gdal.OpenEx(address, gdal.OF_RASTER, open_options=options)
    if source is None:
        return False
    provider, bands = layer.dataProvider(), {k: source.GetRasterBand(k) for k in _bands(layer)}
    tags = {
        k: None if _ignores_tag(layer, k) else band.GetNoDataValue() for k, band in bands.items()
    }
    has_one_tag = len(set(map(str, tags.values()))) == 1  # which is all that a GeoTIFF can have
    tests = {}
    for k, band in bands.items():
        scaling = band.GetScale() or 1, band.GetOffset() or 0
        tests[k] = [_within(limits, *scaling) for limits in provider.userNoDataValues(k)]
        if source.GetDriver().ShortName == "netCDF":
            tests[k] += _marked_by_cf(band.GetMetadata())
        if not has_one_tag and tags[k] is not None:
            tests[k].append(_within(QgsRasterRange(tags[k], tags[k]), 1, 0))
    # Whole numbers are hidden by a mask, of which a file has only one.
    needs_floats = len(bands) > 1 and any(tests.values()) and bands[1].DataType not in _FLOATS
    mixed = len({band.DataType for band in bands.values()}) > 1
    flags = ["-of", "GTiff", "-co", "BIGTIFF=IF_SAFER", "-co", "INTERLEAVE=BAND"]
    flags += ["-ot", "Float64"] if needs_floats or mixed else []
    flags += ["-a_nodata", "none"] if not has_one_tag or tags[1] is None else []
    flags += (
        ["-a_srs", layer.crs().toWkt(enums.WKT)]
        if has_own_crs(layer) and layer.crs().isValid()
        else []
    )
    if not layer.crs().isValid() and _is_in_degrees(source.GetMetadata()):
        flags += ["-a_srs", "EPSG:4326"]
    copy = gdal.Translate(saved, source, options=flags)
    if copy is None:
        return False
    for k, band in bands.items():
        if tests[k]:
            _hide(band, copy.GetRasterBand(k), tests[k])
    _name_times(copy)
    copy.FlushCache()
    return True


def _write_as_shown(layer: QgsRasterLayer, saved: str, context: QgsProcessingContext) -> bool:
    provider, pipe, nuller = layer.dataProvider(), QgsRasterPipe(), QgsRasterNuller()
    pipe.set(provider.clone())
    for band in _bands(layer):
        pipe.provider().setUserNoDataValue(band, provider.userNoDataValues(band))
        nuller.setNoData(band, provider.userNoDataValues(band))
    pipe.insert(1, nuller)
    size = provider.xSize(), provider.ySize(), provider.extent()
    writer = QgsRasterFileWriter(saved)
    return bool(
        writer.writeRaster(pipe, *size, layer.crs(), context.transformContext()) == enums.WRITTEN
    )


def save(layer: QgsRasterLayer, saved: str, context: QgsProcessingContext) -> bool:
    """As a GeoTIFF, with the CRS and the values for no data that QGIS has. False if that fails."""
    if layer.providerType() != "gdal":
        return _write_as_shown(layer, saved, context)
    try:
        return _translate(layer, saved)
    except RuntimeError:
        return False
