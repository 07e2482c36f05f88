"""What a command shows: progress, readings, warnings and errors, all on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from geopop.cli import events
from geopop.cli.noting import report_typed
from geopop.errors import InputError, OwnFault, logging_to
from geopop.messages import Message, Spelling, as_keyword
from geopop.study.progress import Run

# Where output is not a terminal, work shorter than this passes in silence.
_QUIET_SECONDS = 3.0
_PREFIXES = {"read": "read ", "warning": "warning: ", "error": "error: "}


@contextmanager
def _display() -> Iterator[Callable[[str], None]]:
    if events.wanted():
        with events.cancellable():
            yield lambda text: events.send("step", text)
        return
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Starting") as status:
            yield lambda text: status.update(Text(text))
        return
    started = time.monotonic()

    def show(text: str) -> None:
        if time.monotonic() - started > _QUIET_SECONDS:
            typer.echo(f"{text} ...", err=True)

    yield show


def _tell(kind: str, text: str | Message, spelling: Spelling = as_keyword) -> None:
    message = text if isinstance(text, Message) else Message((text,))
    if events.wanted():
        events.send(kind, *events.parts(message, spelling))
    else:
        typer.echo(_PREFIXES[kind] + message.spelled(spelling), err=True)


def _fail(message: str | Message, code: int, spelling: Spelling = as_keyword) -> typer.Exit:
    _tell("error", message, spelling)
    return typer.Exit(code)


def tell_folder(folder: Path) -> None:
    """Where the results are, which the plugin cannot know if a project file chose the place."""
    if events.wanted():
        events.send("folder", str(folder.absolute()))


@contextmanager
def running(spelling: Spelling = as_keyword) -> Iterator[Run]:
    """A failure is one message, with status 1 for the machine, 2 for input, 3 for geopop."""
    run = Run(spelling=spelling)
    try:
        with _display() as run.show, logging_to(run.log):
            report_typed()
            yield run
    except InputError as error:
        raise _fail(error.message, 2, run.spelling) from None
    except OwnFault as error:
        raise _fail(str(error), 3) from None
    except OSError as error:
        name = error.filename2 or error.filename
        cause = f"{name}: {error.strerror}" if name else error.strerror or error
        raise _fail(f"{cause}. Nothing was written; earlier outputs are whole.", 1) from None
    except MemoryError:
        raise _fail(
            "there is not enough memory. Use coarser cells, or fewer regions or years.", 1
        ) from None
    for reading in run.readings:
        _tell("read", reading)
    distinct = {message.spelled(run.spelling): message for message in run.log.told}
    for message in distinct.values():
        _tell("warning", message, run.spelling)
