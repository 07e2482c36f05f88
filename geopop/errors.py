"""The exception, the warning, a run's log of them, and the pieces that their messages share."""

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import NoneType
from typing import Any, SupportsIndex

from geopop.messages import Message, compose


class _WithMessage(Exception):
    def __init__(self, *pieces: object) -> None:
        self.message = compose(*pieces)
        super().__init__(str(self.message))


class InputError(_WithMessage, ValueError):
    """An input cannot be used. The message says where, why and what to do."""


class Doubt(InputError):
    """A table can be read in several ways. Each of the ``choices`` has the options for one.

    The reader tries them all. One is taken only on the base grid's evidence, unless ``safe`` says
    that the table itself shows it to be right.
    """

    def __init__(
        self, *pieces: object, choices: Iterable[dict[str, Any]] = (), safe: bool = False
    ) -> None:
        super().__init__(*pieces)
        self.choices, self.safe = list(choices), safe


class GeopopWarning(_WithMessage, UserWarning):
    """geopop decided something for you, or left people out. The message says what."""


class OwnFault(RuntimeError):
    """A result breaks a rule that no input can make it break."""

    def __str__(self) -> str:
        return (
            f"a result failed geopop's own check: {self.args[0]}. This is a fault in geopop, and "
            "not in your files. Nothing was written, and earlier outputs are whole. Please report "
            "it, with the command and this message."
        )


@dataclass(frozen=True)
class Log:
    """What one run has warned of, and how it read each input."""

    warnings: list[Message] = field(default_factory=list)
    readings: list[str] = field(default_factory=list)
    awaited: dict[str, Message] = field(default_factory=dict)  # see `await_use`

    @property
    def told(self) -> list[Message]:
        return [*self.warnings, *self.awaited.values()]


_log: ContextVar[Log | None] = ContextVar("log", default=None)


@contextmanager
def logging_to(log: Log) -> Iterator[Log]:
    """Warnings go to the log alone. Unlike with `warnings`, other threads are not touched."""
    token = _log.set(log)
    try:
        yield log
    finally:
        _log.reset(token)


def warn(*pieces: object) -> None:
    """Outside a run, from the first frame outside geopop, so that the user sees their own line."""
    if (log := _log.get()) is not None:
        log.warnings.append(compose(*pieces))
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("geopop."):
        level, frame = level + 1, frame.f_back
    warnings.warn(GeopopWarning(*pieces), stacklevel=level)


def warn_unused(reason: str, **options: object) -> None:
    """Of those of these options that were given: any that is not None, False or an empty list."""
    given = [
        f"`{name}=`"
        for name, value in options.items()
        if not isinstance(value, NoneType | bool | list | tuple) or value
    ]
    if given:
        warn(f"{reason}, so {' and '.join(given)} {'is' if len(given) == 1 else 'are'} not used.")


def await_use(name: str, reason: str) -> None:
    """For an option that any input may use: the run warns of it, unless one says `used`."""
    if (log := _log.get()) is not None:
        log.awaited[name] = compose(f"{reason}, so `{name}=` is not used.")


def used(name: str) -> None:
    if (log := _log.get()) is not None:
        log.awaited.pop(name, None)


def say_read(source: str, how: str) -> None:
    """Tell the run, if there is one, what was taken from a file."""
    if (log := _log.get()) is not None:
        log.readings.append(f"{source}: {how}")


def retell(log: Log) -> None:
    """Pass on what a trial logged, now that it counts."""
    for message in log.warnings:
        warn(message)
    if (current := _log.get()) is not None:
        current.readings.extend(log.readings)


def source_of(data: Any, role: str) -> str:
    """What to call a grid or table: the file that it was read from, or else its role."""
    notes = getattr(data, "encoding" if hasattr(data, "dims") else "attrs", {})
    return str(notes.get("source") or role)


def _cut(text: str, most: int = 120) -> str:
    return str(text) if len(text) <= most else f"{text[: most - 3]}..."


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, with text in quotes."""
    shown = [repr(_cut(item)) if isinstance(item, str) else str(item) for item in items]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def counted(number: SupportsIndex, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def people(number: float) -> str:
    if number == 1:
        return "1 person"
    return f"{number:,.0f} people" if number >= 10 else f"{number:.2g} people"


def nearest(word: str, choices: Iterable[str]) -> str:
    """A hint such as `` (nearest: DC9)``, or nothing if no choice is close."""
    by_case = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), by_case, n=1)
    return f" (nearest: {by_case[close[0]]})" if close else ""


def check_choice(value: object, choices: Collection[str], what: str) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"there is no {what} {value!r}{nearest(str(value), choices)}. "
            f"Choose from {listing(choices, 20)}."
        )


def check_column(name: str, columns: Iterable[object], source: str) -> None:
    columns = list(columns)
    if name not in columns:
        raise InputError(
            f"{source}: there is no column {name!r}{nearest(str(name), map(str, columns))}. "
            f"Choose from {listing(columns, 30)}."
        )


def no_overlap(source: str, other: str) -> InputError:
    return InputError(
        f"{source} and {other} do not overlap. Check that they show the same place and that the "
        "CRS of each is right."
    )


def positive_number(value: Any, what: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = 0.0
    if not 0 < number < float("inf"):
        raise InputError(f"{what} must be a number above 0, not {value!r}.")
    return number
