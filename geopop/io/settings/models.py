"""Model files."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt, field_validator

from geopop.downscaling.model import FORMAT_VERSION, Model
from geopop.downscaling.potential.neighbourhoods import Decay, parse_windows
from geopop.downscaling.trend.format_1 import FirstTrend
from geopop.downscaling.trend.parameters import Trend
from geopop.errors import InputError
from geopop.io.paths import PathLike, existing
from geopop.io.settings.toml import load_toml
from geopop.messages import as_keys
from geopop.schema import KEYWORD, Section, as_key, check_settings

_Coefficient = Annotated[float, Field(ge=-5, le=5)]
Widths = float | Annotated[list[float], Field(min_length=4, max_length=4)]


class _Potential(Section):
    kernel: Annotated[Literal["inverse", "exponential", "gaussian"], KEYWORD] = "inverse"
    exponent: float = Decay.exponent
    bandwidth: float = Decay.bandwidth
    population_exponent: Annotated[float, Field(gt=0, le=5)] = Decay.population_exponent
    windows: Widths | None = None


class _SecondTrend(Section):
    pull: Annotated[float, Field(ge=-1, le=1)] = Trend.pull
    room: Annotated[float, Field(ge=-10, le=10)] = Trend.room
    frontier: Annotated[float, Field(ge=0, le=10)] = Trend.frontier
    own: _Coefficient = Trend.own
    momentum: Annotated[float, Field(ge=0, le=5)] = Trend.momentum
    persistence: Annotated[float, Field(gt=0, le=0.99)] = Trend.persistence
    noise: Annotated[float, Field(ge=0.001)] = Trend.noise


class _Trend(_SecondTrend):
    rise: Annotated[float | None, Field(ge=-1, le=1)] = Trend.rise


class _FirstTrend(Section):
    own: _Coefficient = FirstTrend.own
    neighbours: _Coefficient = FirstTrend.neighbours
    spillover: _Coefficient = FirstTrend.spillover
    potential: Annotated[float, Field(ge=-1, le=1)] = FirstTrend.potential
    frontier: Annotated[float, Field(ge=0, le=10)] = FirstTrend.frontier
    blend: Annotated[float, Field(ge=0, le=1)] = FirstTrend.blend
    persistence: Annotated[float, Field(gt=0, le=1)] = FirstTrend.persistence
    noise: Annotated[float, Field(ge=0.001)] = FirstTrend.noise


class _Intervals(Section):
    """What it leaves out is as in `summaries.intervals.BUILT_IN`."""

    potential: PositiveFloat | None = None
    proportional: PositiveFloat | None = None
    csg: PositiveFloat | None = None
    trend: PositiveFloat | None = None
    trend_with_past: PositiveFloat | None = None
    size: _Coefficient | None = None
    rest: _Coefficient | None = None
    growth: _Coefficient | None = None
    horizon: _Coefficient | None = None
    tested_years: PositiveInt | None = None


class _Version(Section):
    """A file without ``format_version`` has version 1."""

    format_version: int = 1

    @field_validator("format_version")
    @classmethod
    def _not_newer(cls, version: int) -> int:
        if not 1 <= version <= FORMAT_VERSION:
            raise ValueError(f"this geopop reads models up to format {FORMAT_VERSION}; upgrade it")
        return version


class _SecondModelFile(_Version):
    potential: _Potential = _Potential()
    trend: _SecondTrend = _SecondTrend()
    intervals: _Intervals = _Intervals()


class _ModelFile(_SecondModelFile):
    trend: _Trend = _Trend()


class _FirstModelFile(_Version):
    potential: _Potential = _Potential()
    trend: _FirstTrend = _FirstTrend()


def _stored(file: Path) -> tuple[_Potential, Trend | FirstTrend, dict[str, float] | None]:
    data = load_toml(file)
    heading = {key: value for key, value in data.items() if as_key(key) == "format_version"}
    if (version := check_settings(heading, _Version, file.name, file.parent).format_version) > 1:
        form = _ModelFile if version > 2 else _SecondModelFile
        stored = check_settings(data, form, file.name, file.parent)
        intervals = stored.intervals.model_dump(exclude_none=True) or None
        trend = stored.trend.model_dump()
        return stored.potential, Trend(rise=trend.pop("rise", None), **trend), intervals
    first = check_settings(data, _FirstModelFile, file.name, file.parent)
    return first.potential, FirstTrend(**first.trend.model_dump()), None


def read_model(path: PathLike) -> Model:
    """Read a model file, as written by ``geopop calibrate``, for ``model=``.

    Parameters
    ----------
    path
        The TOML file. Parameters that it leaves out keep their defaults. A file of an earlier
        format also keeps the rules that it was fitted under.
    """
    potential, trend, intervals = _stored(existing(path))
    widths = "standard" if potential.windows is None else potential.windows
    try:
        with as_keys():
            return Model(
                Decay(**potential.model_dump(exclude={"windows"})),
                parse_windows(dict(enumerate(widths, 1)) if isinstance(widths, list) else widths),
                trend,
                intervals,
            )
    except InputError as error:
        raise InputError(f"{existing(path).name}: ", error.message) from None
