"""How a command talks to the QGIS plugin. It is private to the two.

The plugin sets ``GEOPOP_DIALOG`` to the path of a file that does not exist, and makes that file to
cancel the run. The command writes each thing that it has to tell on standard error, as a line of
JSON: ``{"geopop": KIND, "parts": [...]}``. A part is text, or ``{"flag": "--zones"}``, which the
plugin replaces by the label of its own field.
"""

import _thread
import json
import os
import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

import geopop
from geopop.messages import Message, Spelling

VARIABLE = "GEOPOP_DIALOG"
# The checks of what was typed name their flags in plain text. Users' own text comes in quotes.
_FLAG = re.compile(r"""(?<!\w)'[^'\n]*'(?!\w)|"[^"\n]*"|(?<![^\s(])(--[a-z]+(?:-[a-z]+)*)\b""")
Part = str | dict[str, str]


def wanted() -> bool:
    return bool(os.environ.get(VARIABLE))


def send(kind: str, *parts: Part) -> None:
    typer.echo(json.dumps({"geopop": kind, "parts": parts}), err=True)


def parts(message: Message, spelling: Spelling) -> Iterator[Part]:
    for part in message.parts:
        text = part if isinstance(part, str) else part.spelled(spelling)
        start = 0
        for found in _FLAG.finditer(text):
            if found[1]:
                yield from (text[start : found.start()], {"flag": found[1]})
                start = found.end()
        yield text[start:]


@contextmanager
def cancellable() -> Iterator[None]:
    """Cancelling acts as Ctrl+C does, so that the run clears up after itself.

    A file asks for it, since Windows has no signal for a process without a console, and a thread
    that waits on standard input there can block the loading of libraries.
    """
    request, ended = Path(os.environ[VARIABLE]), threading.Event()

    def watch() -> None:
        while not ended.wait(0.05):
            if request.exists():
                _thread.interrupt_main()
                return

    send("version", geopop.__version__)
    # A program that was started in the background hands down that the signal is ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
