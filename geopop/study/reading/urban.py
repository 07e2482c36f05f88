"""The urban table of a study."""

import pandas as pd
import xarray as xr

from geopop.errors import say_read, warn_unused
from geopop.inputs.matching import Lookup
from geopop.inputs.urban import SHARE
from geopop.inputs.zones.boundaries import Zones, zone_keys
from geopop.io.tables.choice import Options
from geopop.io.tables.urban.countries import Area
from geopop.io.tables.urban.reader import read_urban
from geopop.study.reading.totals import TotalsRead
from geopop.study.settings.urban import Urban, typed_shares


def read_urban_table(
    section: Urban,
    zones: Zones | None,
    zone_id: str | None,
    totals: TotalsRead | None,
    base: xr.DataArray | None,
) -> pd.DataFrame | None:
    """The other inputs tell which rows are the study's. If one has a problem, a file must wait."""
    options = section.model_dump(exclude={"source", "shares"})
    if section.source is None:
        warn_unused("the urban shares are typed", **options)
        shares = typed_shares(section.shares or "")
        said = ", ".join(f"{100 * share:g}% in {year}" for year, share in shares.items())
        say_read("the urban shares", f"{said}; for the whole area")
        table = pd.DataFrame({"year": list(shares), SHARE: list(shares.values())})
        table.attrs["source"] = "what you typed"
        return table
    if zones is None or totals is None or base is None:
        return None
    keys = zone_keys(zones, zone_id, Lookup(totals.lookup))
    if zone_id is None and (key := totals.table.attrs.get("key")) in keys.columns:
        keys = zone_keys(zones, key, keys.lookup)  # the zones go by the codes that the totals chose
    column, unit = options.pop("column"), options.pop("unit")
    area, options["where"] = Area(zones, keys, totals.table, base), section.where or {}
    return read_urban(section.source, area, column, unit, Options(**options))
