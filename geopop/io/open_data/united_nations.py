"""One country's rows of the UN's tables of population and urbanisation. They show 1 July."""

import zlib
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from geopop.errors import InputError, listing
from geopop.inputs.countries import Country
from geopop.io.open_data.network import Unavailable
from geopop.io.open_data.store import Store

_WPP = "https://population.un.org/wpp/assets/Excel%20Files/1_Indicator%20(Standard)/CSV_FILES"
_WUP = "https://population.un.org/wup/assets/Download/Countries%20and%20Aggregates"
TOTALS = f"{_WPP}/WPP2024_TotalPopulationBySex.csv.gz"
AGES = f"{_WPP}/WPP2024_PopulationByAge5GroupSex_Medium.csv.gz"
URBAN = f"{_WUP}/WUP2025-DB-National-Definitions-Population-Data.csv.gz"
_DIVISION = "United Nations, Department of Economic and Social Affairs, Population Division"
TOTALS_CREDIT = f"{_DIVISION}, World Population Prospects 2024. Licence: CC BY 3.0 IGO."
URBAN_CREDIT = (
    f"{_DIVISION}, World Urbanization Prospects 2025, by national definitions. "
    "Licence: CC BY 3.0 IGO."
)
_SCENARIOS = ("medium", "low", "high")
_LAST_ESTIMATE = 2023
_THOUSANDS = 1000
_ROWS_AT_ONCE = 200_000
_FIGURES = ("year", "population", "male", "female")
_AGES_TOLERANCE = 0.001  # of the total, beside a person for the rounding of each row


def _rows(path: Path, country: Country, columns: Mapping[str, str]) -> pd.DataFrame:
    """``columns`` gives our name for each of the UN's, whose capitals vary among its files."""
    names = {name.lower(): own for name, own in ({"ISO3_code": "country"} | dict(columns)).items()}
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"  # some browsers unpack what they download
    try:
        with pd.read_csv(
            path,
            compression="gzip" if is_packed else None,
            encoding="utf-8-sig",
            encoding_errors="replace",
            usecols=lambda name: name.lower() in names,
            dtype=str,
            na_filter=False,
            chunksize=_ROWS_AT_ONCE,
        ) as chunks:
            parts = []
            for chunk in chunks:
                if lacking := names.keys() - set(chunk.columns.str.lower()):
                    raise Unavailable(f"it has no column {listing(sorted(lacking))}")
                chunk = chunk.rename(columns=lambda name: names[name.lower()])
                parts.append(chunk[chunk["country"] == country.iso3])
        rows = pd.concat(parts).drop_duplicates()
    except (OSError, EOFError, ValueError, zlib.error):
        raise Unavailable("it is not a whole table") from None
    for name in rows.columns.intersection(_FIGURES):
        rows[name] = pd.to_numeric(rows[name], errors="coerce")
    return rows


def _figures(rows: pd.DataFrame, keys: list[str], column: str, years: list[int]) -> pd.Series:
    """People by year and the other keys, for the years from the first of these, all present."""
    rows = rows[rows["year"] >= years[0]].astype({"year": int})
    figures = rows.set_index(["year", *keys])[column] * _THOUSANDS
    if figures.index.has_duplicates:
        raise Unavailable("it has several figures for one year")
    if not (np.isfinite(figures) & (figures >= 0)).all():
        raise Unavailable("some of its figures are no numbers of people")
    if lacking := sorted(set(years) - set(rows["year"])):
        raise Unavailable(f"it has no figures for {listing(lacking)}")
    return figures.round().astype(int)


def _table(
    store: Store,
    what: str,
    address: str,
    country: Country,
    columns: Mapping[str, str],
    arrange: Callable[[pd.DataFrame], pd.DataFrame],
) -> pd.DataFrame:
    def read(path: Path) -> pd.DataFrame:
        rows = _rows(path, country, columns)
        return rows if rows.empty else arrange(rows)

    table = store.get(what, address, read)
    if table.empty:  # the file is sound, and is kept for other countries
        raise InputError(f"{country.name} is not among {what}, in\n  {address}")
    return table


def fetch_totals(store: Store, country: Country, years: list[int]) -> pd.DataFrame:
    """People by scenario, each year from the first of ``years``. Estimates serve all scenarios."""

    def arrange(rows: pd.DataFrame) -> pd.DataFrame:
        variants, parts = rows["scenario"].str.lower(), {}
        past = rows["year"] <= _LAST_ESTIMATE
        for name in _SCENARIOS:
            own = rows[variants == np.where(past, "medium", name)]
            parts[name] = _figures(own, [], "population", years).sort_index()
        return pd.concat(parts, names=["scenario"]).reset_index()

    columns = {"Variant": "scenario", "Time": "year", "PopTotal": "population"}
    return _table(store, "the UN's totals", TOTALS, country, columns, arrange)


def fetch_ages(store: Store, country: Country, years: list[int], medium: pd.Series) -> pd.DataFrame:
    """The medium scenario by sex and age. ``medium`` has its totals by year, to check them by."""

    def arrange(rows: pd.DataFrame) -> pd.DataFrame:
        sexes = {sex: _figures(rows, ["age"], sex, years) for sex in ("female", "male")}
        people = pd.concat(sexes, names=["sex"]).rename("population")
        by_year = people.groupby("year")
        gap = (by_year.sum() - medium).abs() - by_year.size()
        if (gap > _AGES_TOLERANCE * medium.reindex(gap.index)).any():
            raise Unavailable("its ages do not add up to the UN's totals")
        table = people.reset_index().sort_values("year", kind="stable")
        return table[["year", "sex", "age", "population"]]

    columns = {"Time": "year", "AgeGrp": "age", "PopMale": "male", "PopFemale": "female"}
    return _table(store, "the UN's totals by age", AGES, country, columns, arrange)


def fetch_urban(store: Store, country: Country, years: list[int]) -> pd.DataFrame:
    """The urban share by the country's own definition, from 0 to 1.

    The Degree of Urbanisation owes some of its rise to land that only becomes dense enough, which
    geopop would take for people who move.
    """

    def arrange(rows: pd.DataFrame) -> pd.DataFrame:
        kinds = rows["category"].str.lower()
        whole = "total" if (kinds == "total").any() else "rural"
        urban, other = (
            _figures(rows[kinds == kind], [], "population", years) for kind in ("urban", whole)
        )
        shares = (urban / (other if whole == "total" else urban + other)).sort_index()
        if not shares.between(0, 1).all():
            raise Unavailable("its urban people do not fit its totals")
        return shares.round(5).rename("urban_share").reset_index()

    columns = {"Category": "category", "Year": "year", "Pop": "population"}
    return _table(store, "the UN's urban shares", URBAN, country, columns, arrange)
