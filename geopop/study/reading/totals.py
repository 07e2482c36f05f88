"""The totals of a study, from a table or a projection."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import xarray as xr

from geopop.inputs.zones.boundaries import Zones
from geopop.io.tables.totals import read_study_totals
from geopop.study.reading.files import read_lookup
from geopop.study.settings.totals import Totals


@dataclass(frozen=True)
class TotalsRead:
    table: pd.DataFrame
    years: list[int] | None
    lookup: dict[str, str] | None
    # What a projection adds to the results, and the files that it read.
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)


def read_table(
    section: Totals,
    zones: Zones | None,
    zone_id: str | None,
    base_year: int | None,
    base: xr.DataArray | None = None,
) -> TotalsRead:
    """The zones and the base year are None where their own sections have problems."""
    lookup = read_lookup(section.lookup)
    options = section.model_dump(exclude={"source", "lookup"})
    table = read_study_totals(
        section.source,
        zones,
        base_year=base_year,
        zone_id=zone_id,
        lookup=lookup,
        by_age_sex=True,
        **options,
    )
    return TotalsRead(table, section.years, lookup)


@contextmanager
def drafting_lookup(folder: Path) -> Iterator[None]:
    yield
