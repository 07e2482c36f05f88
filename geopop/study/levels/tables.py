"""The tables that a file of assumptions names: read, joined, and put on the present boundaries."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from geopop.demography import move_to_boundaries
from geopop.demography.dynamics import TABLES
from geopop.demography.hiv.assumptions import HIV_TABLES
from geopop.demography.rates.timing import TIMED
from geopop.errors import InputError, counted, listing, say_read
from geopop.inputs.matching import respelled
from geopop.io.settings.assumptions import parts_of
from geopop.io.settings.table_file import Boundaries, TableFile
from geopop.io.tables.demographic.reader import read_demographic
from geopop.io.tables.lookups import read_shares
from geopop.messages import as_keys, lacking, renamed

_ROLES = (
    TABLES
    | HIV_TABLES
    | {
        "counts": ("population", ("sex", "age"), ("region", "year")),
        "birthplaces": ("population", ("birthplace", "region", "sex", "age"), ("year",)),
    }
)
_OF_PEOPLE = ("population", "counts")


def labels_of(*tables: pd.DataFrame | None) -> list[str]:
    given = [table for table in tables if table is not None]
    found = [t[name].unique() for t in given for name in ("region", "scenario") if name in t]
    return [label for labels in found for label in labels]


def _overlay(how: Boundaries, old: Collection[str], new: Collection[str]) -> pd.DataFrame:
    # Imported here, as most projections need no grids, whose libraries take seconds to load.
    from geopop.inputs.zones.boundaries import ZonePolygons, load_zones
    from geopop.inputs.zones.shares import shares_between
    from geopop.io.rasters.reader import read_population
    from geopop.io.vectors.reader import read_vector

    def polygons(path: Path, key: str, labels: Collection[str]) -> ZonePolygons:
        with as_keys("in `boundaries`"), renamed(zone_id=key), lacking("layer", "encoding"):
            zones = read_vector(path, assume_crs=how.assume_crs)
            return load_zones(zones, getattr(how, key), labels).polygons

    assert how.old and how.new and how.population
    with as_keys("in `boundaries`"), lacking("band", "nodata", "chunks"):
        grid = read_population(how.population, assume_crs=how.assume_crs)
    shares = shares_between(
        polygons(how.old, "old_id", old), polygons(how.new, "new_id", new), grid
    )
    if absent := sorted(set(old) - set(spelled := respelled(shares["old"], old))):
        raise InputError(
            f"{how.old.name} has no area {listing(absent)}, so those people cannot be moved. Name "
            "the column of their codes with `old_id`, or leave out the rows with `where`."
        )
    return shares.assign(old=spelled, new=respelled(shares["new"], new))


def _is_older(table: pd.DataFrame, how: Boundaries | None) -> pd.Series:
    """Which rows are on the older boundaries."""
    if how is None or "year" not in table or (how.before is None and table["year"].nunique() == 1):
        return pd.Series(how is not None, table.index)
    if how.before is None:
        raise InputError(
            f"{table.attrs['source']} has counts of {listing(sorted(table['year'].unique()))}. Say "
            "which are on the old boundaries, with `before` = YEAR in `boundaries`."
        )
    return table["year"] < how.before


def _moved(table: pd.DataFrame, how: Boundaries, present: pd.DataFrame | None) -> pd.DataFrame:
    older, source = _is_older(table, how).to_numpy(), table.attrs["source"]
    if not older.any() or "region" not in table:
        raise InputError(f"{source} has no regions on older boundaries. Check `boundaries`.")
    old, new = labels_of(table[older]), labels_of(present)
    shares = read_shares(how.shares, old, new) if how.shares else _overlay(how, old, new)
    moved = move_to_boundaries(table[older], shares, present=present)
    say_read(
        source,
        f"{counted(len(old), 'area')} moved to {counted(moved['region'].nunique(), 'present one')} "
        f"by {shares.attrs['source']}",
    )
    return pd.concat([moved, table[~older]]) if not older.all() else moved


def _latest(tables: list[pd.DataFrame]) -> pd.DataFrame | None:
    if not (tables := [table for table in tables if len(table)]):
        return None
    rows = pd.concat(tables)
    return rows[rows["year"] == rows["year"].max()] if "year" in rows else rows


def _with_shared_past(control: pd.DataFrame) -> pd.DataFrame:
    """A "scenario" that ends where all the others begin, as the UN's estimates do, serves them."""
    if "scenario" not in control or control["scenario"].nunique() < 2:
        return control
    spans = control.groupby("scenario")["year"].agg(["min", "max"])
    past = spans["max"].idxmin()
    others, end = spans.drop(past), spans.loc[past, "max"]
    if not past or (others["min"] < end).any() or (others["max"] == end).any():
        return control
    say_read(control.attrs["source"], f"{past!r}, up to {end}, is the past of every scenario")
    return control.assign(scenario=control["scenario"].replace(past, ""))


def read_role(
    role: str,
    given: TableFile | list[TableFile],
    known: list[str],
    present: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """One table from its files. ``present`` is a count on the boundaries to move others to."""
    figures, may, needs = _ROLES[role]
    specs, tables = parts_of(given), list[pd.DataFrame]()
    for spec in specs:
        if spec.years and role not in TIMED:
            raise InputError(f"{spec.file.name}: `years` has no meaning for {role}. Remove it.")
        if spec.boundaries and role not in _OF_PEOPLE:
            raise InputError(f"{spec.file.name}: `boundaries` moves counts of people, not {role}.")
        table = read_demographic(
            spec,
            figures,
            list(dict.fromkeys([*needs, *may])),
            [*known, *labels_of(*tables)],
            periods=role in TIMED,
            detail_by_year=role == "counts",
        )
        if "year" in needs and "year" not in table:
            raise InputError(
                f"{table.attrs['source']} has no column of years. Name it with `columns` = "
                "{ year = NAME }, or give the file's `year` in the table's entry."
            )
        tables.append(table)
    notes = tables[0].attrs | {"source": " with ".join(one.attrs["source"] for one in tables)}
    if any(spec.boundaries for spec in specs):
        pairs = list(zip(tables, (spec.boundaries for spec in specs), strict=True))
        if present is None:
            present = _latest([one[~_is_older(one, how).to_numpy()] for one, how in pairs])
        tables = [_moved(one, how, present) if how else one for one, how in pairs]
    table = pd.concat(tables)
    table.attrs = notes
    if role == "control":
        table = _with_shared_past(table)
    known += labels_of(table.filter(["scenario"]))  # so that later tables spell them the same
    return table
