import inspect
import subprocess
import sys

import pytest

import geopop

FUNCTIONS = [name for name in geopop.__all__ if name[0].islower() and name != "demography"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_public_functions_are_documented(name):
    function = getattr(geopop, name)
    assert inspect.isfunction(function)
    for parameter in inspect.signature(function).parameters:
        assert parameter in function.__doc__


def test_unknown_names_are_attribute_errors():
    assert not hasattr(geopop, "downscaled")


def test_help_loads_no_numerical_library():
    code = (
        "import sys; from geopop.cli.app import app\n"
        "app(['downscale', '--help'], standalone_mode=False)\n"
        "sys.exit(len({'numpy', 'pandas', 'numba', 'rasterio'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "people per cell in" in done.stdout.lower()
