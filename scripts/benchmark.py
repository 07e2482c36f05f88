"""geopop against its fastest peers, as ratios within one run.

    pip install ".[bench]"
    python scripts/benchmark.py [--wards WARDS.gpkg] [NAME ...]

Without --wards the grid is the demo's. Results are compared before they are timed.
"""

import argparse
import platform
import warnings
from pathlib import Path

import numba
from benchmarks import checks, commands, inputs, kernel

import geopop

BENCHMARKS = {
    run.__name__: run
    for run in (
        inputs.worldpop,
        commands.demo,
        commands.command,
        commands.raster_zones,
        kernel.potential,
        kernel.every_window,
        kernel.crossover,
        kernel.downscale,
        inputs.polygons,
        inputs.points,
        inputs.mask,
        commands.scale,
        checks.checks,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"of {', '.join(BENCHMARKS)}; by default all")
    parser.add_argument("--wards", type=Path, help="South Africa's wards, with their population")
    parser.add_argument("--rounds", type=int, default=5, help="runs of the demo and its rival")
    args = parser.parse_args()
    if unknown := set(args.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {min(unknown)}; choose from {', '.join(BENCHMARKS)}")
    warnings.simplefilter("ignore", geopop.GeopopWarning)
    print(f"{platform.machine()}, {numba.config.NUMBA_NUM_THREADS} threads")
    for name in args.names or BENCHMARKS:
        BENCHMARKS[name](args)


if __name__ == "__main__":
    main()
