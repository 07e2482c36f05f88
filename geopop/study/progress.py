"""A run at work: where it has got to, and what it has to tell."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from geopop.errors import InputError, Log, logging_to, warn
from geopop.messages import Spelling, as_keyword
from geopop.study.threads import keeping_filters


@dataclass
class Run:
    """A front end gives the way to show a step, and to spell the options in messages."""

    show: Callable[[str], object] = lambda text: None
    spelling: Spelling = as_keyword
    log: Log = field(default_factory=Log)

    def step(self, text: str) -> None:
        self.show(text)

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(one.spelled(self.spelling) for one in self.log.told))

    @property
    def readings(self) -> list[str]:
        return list(dict.fromkeys(self.log.readings))


@contextmanager
def quietly() -> Iterator[Run]:
    """For Python callers, who get the warnings once the work is done."""
    run = Run()
    with keeping_filters() as restore_filters:
        try:
            with logging_to(run.log):
                yield run
        except InputError as error:
            raise InputError(error.message.spelled(run.spelling)) from None
        for message in run.warnings:
            restore_filters()
            warn(message)
