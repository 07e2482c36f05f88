"""What only the command line shows: flags that were typed twice, or that no file may need."""

from collections import Counter
from contextvars import ContextVar
from typing import Any

from typer.core import TyperCommand

from geopop.errors import await_use, warn
from geopop.study.settings.study import HAS_CRS

# Each flag as often as it was typed, with the value that it ends up with.
_typed: ContextVar[tuple[tuple[Any, object], ...]] = ContextVar("typed", default=())


class Noting(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, flags = self.make_parser(ctx).parse_args(list(args))
        _typed.set(tuple((flag, values.get(flag.name)) for flag in flags))
        return super().parse_args(ctx, args)


def report_typed() -> None:
    """The last of a repeated flag counts, so that a script can overrule its own defaults."""
    values = dict(_typed.get())
    for flag, count in Counter(flag for flag, _ in _typed.get()).items():
        if flag.name == "assume_crs":
            await_use(flag.name, HAS_CRS)
        if count > 1 and not flag.multiple:
            last = f", {values[flag]!r}," if isinstance(values[flag], str) else ""
            listed = " Give several values with commas between them." * (
                "," in (flag.metavar or "")
            )
            warn(
                f"{flag.opts[0]} was given more than once, and only the last{last} is used.{listed}"
            )
