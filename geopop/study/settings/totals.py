"""How many people each zone will have: a table, or a projection."""

from typing import Annotated, Any

from pydantic import Field, PositiveFloat, PositiveInt

from geopop.schema import ONE_OR_MORE, RelativePath
from geopop.study.settings.flag import Flag, Part, Year, pairs

Years = Annotated[list[Year], ONE_OR_MORE]


def _years(text: str) -> list[str]:
    years = text.replace(",", " ").split()
    for year in years:
        if not year.removesuffix(".0").isdecimal():
            raise ValueError(f"must be a year such as 2030, not {year!r}")
    return years


class Joined(Part):
    """What totals from either source have."""

    years: Annotated[
        Years | None, Flag("2030,2050", "By default every year after the base year.", parse=_years)
    ] = None
    lookup: Annotated[
        RelativePath | None, Flag("TABLE", "Two columns: a label, and its zone's code.")
    ] = None


class Totals(Joined):
    source: Annotated[RelativePath, Flag("TABLE", "Projected population by zone and year.")]
    columns: Annotated[
        dict[str, str] | None,
        Flag(
            "ROLE=NAME",
            "The column of zone, year, population, scenario, sex or age.",
            "column",
            repeats=True,
            parse=pairs,
        ),
    ] = None
    where: Annotated[
        dict[str, Any] | None,
        Flag("COLUMN=VALUE", "Keep only these rows.", repeats=True, parse=pairs),
    ] = None
    sum_over: Annotated[
        list[str],
        ONE_OR_MORE,
        Flag("COLUMN", "Add up rows that differ in this column.", repeats=True),
    ] = Field(default_factory=list)
    sheet: Annotated[str | None, Flag("NAME", "The sheet of a workbook.")] = None
    encoding: Annotated[str | None, Flag("NAME", "The encoding, such as cp1252.")] = None
    decimal: Annotated[str | None, Flag("MARK", "The decimal mark: '.' or ','.")] = None
    unit: Annotated[
        PositiveFloat | None,
        Flag("N", "How many people a figure of 1 stands for, if the table does not say."),
    ] = None
    header_row: Annotated[
        PositiveInt | None, Flag("N", "The row of the header, counted from 1.")
    ] = None


class FitTo(Totals):
    """The people of the base year, where the table of totals has less detail or none."""

    source: Annotated[
        RelativePath, Flag("TABLE", "People by zone in the base year, such as a census.")
    ]
    years: None = None  # it is read for the base year
    columns: Annotated[
        dict[str, str] | None,
        Flag("ROLE=NAME", "What a column holds.", "fit_to_column", repeats=True, parse=pairs),
    ] = None
    boundaries: Annotated[
        RelativePath | None, Flag("FILE", "Its polygons, if they are not those of the zones.")
    ] = None
    boundaries_layer: Annotated[str | None, Flag("NAME", "The layer of those.")] = None
    boundaries_where: Annotated[
        dict[str, Any] | None,
        Flag("COLUMN=VALUE", "Use only these of them.", repeats=True, parse=pairs),
    ] = None
    zone_id: Annotated[str | None, Flag("NAME", "The column of their codes.")] = None


class Projection(Joined):
    assumptions: Annotated[
        RelativePath, Flag("FILE.toml", "In place of a table, project the totals from these.")
    ]
