"""How urban the area is to become: a table, or figures that are typed."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, PositiveInt, model_validator

from geopop.schema import RelativePath, as_key
from geopop.study.settings.flag import Flag, Part, pairs

_EXAMPLE = "2020=43%,2050=60%"
_TYPED = re.compile(r"\s*\d{4}\s*[=:][^A-Za-z/\\]*")
_FIGURE = re.compile(
    r"\s*(\d{4})\s*[=:]\s*(\d+(?:[.,]\d+)??|\.\d+)\s*(%?)\s*(?:[,; ]\s*(?=\d{4}\s*[=:])|[,;]?$)"
)


def typed_shares(text: str) -> dict[int, float]:
    """Each year's share, from 0 to 1. Figures without a sign are percent if all are above 1."""
    found = _FIGURE.findall(text)
    figures = {int(year): (float(own.replace(",", ".")), sign) for year, own, sign in found}
    if _FIGURE.sub("", text) or not 1 < len(found) == len(figures):
        raise ValueError(f"give two or more years, each once and with its share, as in {_EXAMPLE}")
    bare = [value for value, sign in figures.values() if value and not sign]
    whole = 100 if max(bare, default=0) > 1 else 1
    if whole == 100 and min(bare) <= 1:
        raise ValueError(f"some are fractions and some percent. Write them alike, as in {_EXAMPLE}")
    shares = {year: value / (100 if sign else whole) for year, (value, sign) in figures.items()}
    if max(shares.values()) > 1:
        raise ValueError("a share cannot be above 100%")
    return shares


def _checked(text: str) -> str:
    typed_shares(text)
    return text


def _as_text(value: object) -> object:
    """A project file may have ``{ 2020 = 0.43, 2050 = 0.6 }``."""
    if isinstance(value, Mapping):
        return ",".join(f"{year}={share}" for year, share in value.items())
    return value


def _unit(value: object) -> object:
    text = str(value).strip().casefold()
    if text in ("percent", "%", "fraction"):
        return text.replace("%", "percent")
    if not re.fullmatch(r"[1-9]\d*(\.0)?|1e\d", text):
        raise ValueError("give percent, fraction, or a number of people such as 1000")
    return float(text)


class Urban(Part):
    source: Annotated[
        RelativePath | None,
        Flag("TABLE", f"The urban share or urban people by year; or figures such as {_EXAMPLE}."),
    ] = None
    shares: Annotated[
        Annotated[str, AfterValidator(_checked)] | None,
        BeforeValidator(_as_text),
        Flag(_EXAMPLE, "The urban share by year, in place of a table."),
    ] = None
    where: Annotated[
        dict[str, Any] | None,
        Flag("COLUMN=VALUE", "Keep only these rows.", repeats=True, parse=pairs),
    ] = None
    column: Annotated[str | None, Flag("NAME", "The column of what counts as urban.")] = None
    unit: Annotated[
        float | Literal["percent", "fraction"] | None,
        BeforeValidator(_unit),
        Flag("UNIT", "percent, fraction, or how many people a figure of 1 stands for."),
    ] = None
    sheet: Annotated[str | None, Flag("NAME", "The sheet of a workbook.")] = None
    encoding: Annotated[str | None, Flag("NAME", "The encoding, such as cp1252.")] = None
    decimal: Annotated[str | None, Flag("MARK", "The decimal mark: '.' or ','.")] = None
    header_row: Annotated[
        PositiveInt | None, Flag("N", "The row of the header, counted from 1.")
    ] = None

    @model_validator(mode="before")
    @classmethod
    def _figures_are_no_file(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or "shares" in map(as_key, data):
            return data
        return {
            "shares" if as_key(key) == "source" and _TYPED.fullmatch(str(value)) else key: value
            for key, value in data.items()
        }

    @model_validator(mode="after")
    def _one(self) -> Self:
        if (self.source is None) == (self.shares is None):
            raise ValueError(f"give either an urban table or shares such as {_EXAMPLE}")
        return self
