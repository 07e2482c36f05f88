"""The totals of a study, from a table or a projection."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import xarray as xr

from geopop.errors import InputError
from geopop.inputs.totals.draft import Unpaired
from geopop.inputs.zones.boundaries import Zones
from geopop.io.tables.lookups import write_draft
from geopop.io.tables.totals import read_totals
from geopop.messages import pasteable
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
    lookup = read_lookup(section.lookup, splits=True)
    options = section.model_dump(exclude={"source", "lookup"})
    table = read_totals(
        section.source,
        zones,
        base=None if zones is None else base,
        base_year=base_year,
        zone_id=zone_id,
        lookup=lookup,
        by_age_sex=True,
        **options,
    )
    return TotalsRead(table, section.years, lookup)


@contextmanager
def drafting_lookup(folder: Path) -> Iterator[None]:
    """Where names are left over, a lookup to correct is written beside the results' folder."""
    try:
        yield
    except Unpaired as error:
        try:
            path = write_draft(
                error.draft, folder.absolute().with_name(f"{folder.absolute().name}-lookup")
            )
        except (OSError, ValueError):
            raise error from None
        shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
        raise InputError(
            error.message,
            "\nA draft lookup has the best guesses. Check them, replace each '?', and add ",
            pasteable({"lookup": shown.as_posix()}),
        ) from None
