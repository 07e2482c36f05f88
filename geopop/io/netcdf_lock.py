"""The lock to hold while calling netCDF-C, which is not thread-safe."""

import threading
from contextlib import AbstractContextManager

_OWN = threading.Lock()


def netcdf_lock() -> AbstractContextManager[object]:
    """That of xarray, which users' own threads take too; or geopop's, should xarray move it."""
    try:
        from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK
    except ImportError:
        return _OWN
    return NETCDF4_PYTHON_LOCK
