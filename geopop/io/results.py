"""A folder of results, read back."""

import re
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from geopop.compute import chunks
from geopop.errors import InputError, Log, listing, logging_to, say_read, warn
from geopop.grids.grid import Grid, unpack
from geopop.io.paths import existing
from geopop.io.rasters.reader import open_raster, read_raster
from geopop.io.writing.formats import FORMAT_VERSION
from geopop.io.writing.staging import RECORD, fingerprint, read_record
from geopop.summaries.catchments import DISTANCE

_BASE = re.compile(r"base_population_(\d+)\.tif")
OPENING = "opening_scenario"  # in run.json: the one that maps show first
OUTLINES = "zone_outlines.gpkg"
AREAS = "area_totals.gpkg"  # not plain "areas", which may well be the name of a user's own file


@dataclass(frozen=True)
class StoredRun:
    """What ``downscale`` or ``run`` wrote. Its grids are read one at a time."""

    folder: Path
    record: dict
    base_year: int
    grids: pd.DataFrame  # scenario, year, and the suffix of their files
    chunking: int | str

    @property
    def distance(self) -> float | None:
        return self.record["parameters"].get(DISTANCE)

    @property
    def warnings(self) -> list[str]:
        return [f"In the projection: {text}" for text in self.record.get("warnings", [])]

    @property
    def files(self) -> dict[str, Path]:
        return {"results": self.folder / RECORD}

    def has(self, name: str) -> bool:
        return name in self.record["outputs"] and (self.folder / name).exists()

    def _file(self, name: str) -> Path:
        path = self.folder / name
        if not path.is_file():
            raise InputError(f"{path} is missing. Put it back, or make the results again.")
        return path

    def _checked(self, name: str) -> Path:
        path = self._file(name)
        if fingerprint(name, path) != self.record["outputs"].get(name, {}).get("sha256"):
            warn(f"{path} has been changed since the run wrote it, and is used as it is.")
        return path

    def _read(self, path: Path, band: int | None) -> tuple[np.ndarray, Grid]:
        with logging_to(Log()):  # one line says what was read of the whole folder
            return unpack(read_raster(path, band=band, chunks=self.chunking), path.name)

    def grid(self, name: str) -> tuple[np.ndarray, Grid]:
        return self._read(self._checked(name), None)

    def zone_index(self) -> np.ndarray:
        values, _ = self.grid("zones.tif")
        return chunks.mapped(
            lambda _, own: np.nan_to_num(own).astype(np.int32), values, dtype=np.int32
        )

    def codes(self) -> list[str]:
        """In the order of their values in the grid of zones. Not every record has them."""
        if codes := self.record["outputs"].get("zones.tif", {}).get("codes"):
            return codes
        path = self._checked("zones.csv")
        try:
            table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
            by_value = dict(zip(table["value"].astype(int), table["zone"], strict=True))
            ordered = [by_value[value] for value in range(1, len(by_value) + 1)]
        except (KeyError, ValueError):
            raise InputError(
                f"{path} is not the table of zones that the run wrote. Make the results again."
            ) from None
        # The apostrophe that keeps a spreadsheet from running a code is no part of it.
        return [re.sub(r"^'(?=\s*[=+@-])", "", code) for code in ordered]

    def shapes(self, name: str) -> gpd.GeoDataFrame:
        return gpd.read_file(self._checked(name), layer="zones" if name == OUTLINES else None)

    def bands(self, name: str) -> list[str]:
        with open_raster(self._checked(name), None) as (dataset, _):
            return list(dataset.descriptions)

    def band(self, name: str, number: int) -> np.ndarray:
        return self._read(self._file(name), number)[0]


def read_results(folder: Path, chunking: int | str = "auto") -> StoredRun:
    folder = existing(folder)
    folder = folder if folder.is_dir() else folder.parent
    record = read_record(folder / RECORD)
    outputs = record.get("outputs", {})
    years = [found[1] for name in outputs if (found := _BASE.fullmatch(name))]
    rows = [
        (about["scenario"], about["year"], name.removeprefix("population_").removesuffix(".tif"))
        for name, about in outputs.items()
        if name.startswith("population_") and "scenario" in about
    ]
    if not years or not rows:
        raise InputError(
            f"{folder} is not a folder of results: it has no {RECORD} that lists grids of people. "
            "Give a folder that `geopop downscale` or `geopop run` wrote."
        )
    if record.get("format_version", 1) > FORMAT_VERSION:
        raise InputError(f"{folder} was written by a later geopop. Upgrade this one.")
    grids = pd.DataFrame(rows, columns=["scenario", "year", "suffix"])
    say_read(
        folder.resolve().name,
        f"the base of {years[0]}, and {listing(grids['year'].unique(), 12)} "
        f"under {listing(grids['scenario'].unique())}",
    )
    return StoredRun(folder, record, int(years[0]), grids, chunking)
