"""The parameters of the methods, as defaults or as fitted by `calibrate`."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from geopop.downscaling.potential.neighbourhoods import PRESETS, Decay, Windows, parse_windows
from geopop.downscaling.trend.format_1 import FirstTrend
from geopop.downscaling.trend.parameters import Trend
from geopop.errors import InputError

FORMAT_VERSION = 3


@dataclass(frozen=True)
class Model:
    decay: Decay = field(default_factory=Decay)
    windows: float | dict[int, float] = field(default_factory=lambda: dict(PRESETS["standard"]))
    trend: Trend | FirstTrend = field(default_factory=Trend)
    intervals: dict[str, float] | None = None  # the spread of settlements' errors, if it was fitted

    @property
    def rise(self) -> float | None:
        """None for the formats whose trend has one step."""
        return self.trend.rise if isinstance(self.trend, Trend) else None

    @property
    def format_version(self) -> int:
        """A model keeps the rules that it was fitted under, for `potential` too."""
        if isinstance(self.trend, FirstTrend):
            return 1
        return 2 if self.trend.rise is None else FORMAT_VERSION

    @property
    def parameters(self) -> dict[str, dict[str, Any]]:
        """As in a model file."""
        windows = self.windows
        listed = (
            [windows[code] for code in sorted(windows)] if isinstance(windows, dict) else windows
        )
        trend = {name: value for name, value in asdict(self.trend).items() if value is not None}
        return {"potential": asdict(self.decay) | {"windows": listed}, "trend": trend}

    def to_toml(self) -> str:
        """The text of a model file."""
        lines = [f"format_version = {self.format_version}"]
        fitted = {"intervals": self.intervals} if self.intervals else {}
        for section, values in (self.parameters | fitted).items():
            lines += ["", f"[{section}]", *(f"{k} = {json.dumps(v)}" for k, v in values.items())]
        return "\n".join(lines) + "\n"


def with_options(
    model: Model | None,
    kernel: str | None = None,
    windows: Windows | None = None,
    exponent: float | None = None,
    bandwidth: float | None = None,
) -> Model:
    """The model, or the defaults, overruled by the options that are given."""
    if model is not None and not isinstance(model, Model):
        raise InputError("`model=` must come from geopop.calibrate or geopop.read_model.")
    model = model or Model()
    given: dict[str, Any] = {"kernel": kernel, "exponent": exponent, "bandwidth": bandwidth}
    decay = replace(
        model.decay, **{key: value for key, value in given.items() if value is not None}
    )
    widths = model.windows if windows is None else parse_windows(windows)
    return replace(model, decay=decay, windows=widths)
