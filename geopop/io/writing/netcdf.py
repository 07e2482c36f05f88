"""All scenarios and years as one NetCDF file, after the CF conventions."""

import datetime
import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import geopop
from geopop.grids.grid import Grid
from geopop.io.netcdf_lock import netcdf_lock
from geopop.io.writing.formats import FORMAT_VERSION, distinct

if TYPE_CHECKING:
    from netCDF4 import Dataset, Variable

_EPOCH = datetime.date(1970, 1, 1)


@contextmanager
def _calling_netcdf() -> Iterator[None]:
    try:
        with netcdf_lock():
            yield
    except RuntimeError as error:  # how the library reports a full disk
        raise OSError(f"the NetCDF file could not be written ({error})") from None


def _create(path: Path) -> "Dataset":
    """On disk; or in memory, where the library cannot write though Python can.

    That is so on a share without locks, and on Windows in a folder whose name is not ASCII.
    """
    import netCDF4  # slow to import, and seldom wanted

    try:
        return netCDF4.Dataset(path, "w")
    except (OSError, UnicodeError):
        return netCDF4.Dataset("population.nc", "w", memory=0)


def _add_scenarios(file: "Dataset", scenarios: Sequence[str]) -> None:
    """Labels as characters, which xarray makes an index of, and numbers for GDAL's bands."""
    labels = np.array([name.encode() for name in scenarios])
    file.createDimension("scenario", len(labels))
    file.createDimension("characters", labels.itemsize)
    names = file.createVariable("scenario", "S1", ("scenario", "characters"))
    names[:] = labels.view("S1").reshape(len(labels), -1)
    key = "; ".join(f"{number}: {name}" for number, name in enumerate(scenarios, 1))
    names.setncatts({"long_name": "scenario", "comment": key, "_Encoding": "utf-8"})
    counted = np.arange(1, len(labels) + 1, dtype=np.int32)
    words = distinct(re.sub(r"[^A-Za-z0-9_.+@-]", "_", name) for name in scenarios)
    numbers = file.createVariable("scenario_number", "i4", "scenario")
    numbers[:] = counted
    numbers.setncatts(
        {"long_name": "scenario", "flag_values": counted, "flag_meanings": " ".join(words)}
    )
    file.setncattr("geopop_scenarios", json.dumps(list(scenarios)))


def _add_cube(file: "Dataset", grid: Grid, years: Sequence[int]) -> "Variable":
    blank = grid.wrap(np.broadcast_to(0.0, grid.shape), "population")
    days = [(datetime.date(year, 7, 1) - _EPOCH).days for year in years]
    time = {"standard_name": "time", "units": f"days since {_EPOCH}", "calendar": "standard"}
    for name, dimension, values, attributes in (
        ("year", "year", np.array(years, np.int32), {"long_name": "calendar year"}),
        ("time", "year", np.array(days, np.int32), time),
        ("y", "y", blank.y.to_numpy(), blank.y.attrs),
        ("x", "x", blank.x.to_numpy(), blank.x.attrs),
    ):
        if name == dimension:
            file.createDimension(name, len(values))
        axis = file.createVariable(name, values.dtype, dimension)
        axis.setncatts(attributes)
        axis[:] = values
    file.createVariable("spatial_ref", "i4").setncatts(blank.spatial_ref.attrs)
    cube = file.createVariable(
        "population",
        "f4",
        ("scenario", "year", "y", "x"),
        compression="zlib",
        complevel=2,
        chunksizes=(1, 1, min(grid.rows, 256), min(grid.columns, 256)),
        fill_value=np.nan,
    )
    cube.setncatts(
        {
            "long_name": "people per cell",
            "units": "1",
            "cell_methods": "area: sum",
            "grid_mapping": "spatial_ref",
            "coordinates": "time scenario scenario_number",
        }
    )
    return cube


@contextmanager
def population_cube(
    path: Path, grid: Grid, scenarios: Sequence[str], years: Sequence[int], title: str
) -> Iterator[Callable[[int, int, np.ndarray], None]]:
    """Gives a function that stores rows of the n-th grid, from a first row on."""

    def store(step: int, top: int, values: np.ndarray) -> None:
        with _calling_netcdf():
            cube[*divmod(step, len(years)), top : top + len(values)] = values

    with _calling_netcdf():
        file = _create(path)
    try:
        with _calling_netcdf():
            file.setncatts(
                {
                    "Conventions": "CF-1.8",
                    "title": title,
                    "source": f"geopop {geopop.__version__}",
                    "history": "Written by geopop",
                    "geopop_format": FORMAT_VERSION,
                }
            )
            _add_scenarios(file, scenarios)
            cube = _add_cube(file, grid, years)
        yield store
    finally:
        with _calling_netcdf():
            in_memory = file.close()
    if in_memory is not None:
        path.write_bytes(in_memory)
