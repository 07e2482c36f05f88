"""A flag that takes one value and was typed twice. The last counts, and the user is told."""

from collections import Counter
from contextvars import ContextVar
from typing import Any

from typer.core import TyperCommand

from geopop.errors import warn

_repeated: ContextVar[tuple[str, ...]] = ContextVar("repeated", default=())


class NotingRepeats(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, typed = self.make_parser(ctx).parse_args(list(args))
        _repeated.set(
            tuple(
                _told(flag, values[flag.name])
                for flag, count in Counter(typed).items()
                if count > 1 and not flag.multiple
            )
        )
        return super().parse_args(ctx, args)


def _told(flag: Any, last: object) -> str:
    shown = f", {last!r}," if isinstance(last, str) else ""
    cure = " Give several values with commas between them." if "," in (flag.metavar or "") else ""
    return f"{flag.opts[0]} was given more than once, and only the last{shown} is used.{cure}"


def report_repeats() -> None:
    for text in _repeated.get():
        warn(text)
