"""One file over HTTP, through the system's proxy and checked against its certificates.

A broken download starts again and is never resumed: WorldPop's server says that it takes ranges,
and then sends the whole file.
"""

import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.client import HTTPException, HTTPResponse, InvalidURL, responses
from pathlib import Path
from urllib.error import URLError
from urllib.parse import urljoin, urlsplit
from urllib.request import HTTPHandler, HTTPSHandler, OpenerDirector, ProxyHandler, UnknownHandler

import certifi

import geopop

PAUSES = (1.0, 3.0)  # seconds before each further try
SILENCE = 60.0  # seconds. A slow server may take any time, while it sends something.
_LONGEST_PAUSE = 30  # seconds, whatever the server asks for
_MOST_REDIRECTS = 8
_REDIRECTS = (301, 302, 303, 307, 308)
_ABSENT = (404, 410)
_BUSY = (408, 429, 500, 502, 503, 504)
_BLOCK = 1 << 16  # bytes


class Unavailable(Exception):
    """A file cannot be had, or is not what was asked for. The text says why."""


class Absent(Unavailable):
    """There is no such file."""


class _Passing(Unavailable):
    """Another try may succeed."""

    def __init__(self, why: str, pause: float = 0) -> None:
        super().__init__(why)
        self.pause = pause


def new_opener() -> OpenerDirector:
    """Unlike urllib's own, it follows no redirect, and opens neither files nor FTP."""
    trusted = ssl.create_default_context()
    trusted.load_verify_locations(certifi.where())  # Python on macOS may know no authority
    opener = OpenerDirector()
    opener.addheaders = [("User-Agent", f"geopop/{geopop.__version__}")]
    for handler in (ProxyHandler(), HTTPHandler(), HTTPSHandler(context=trusted), UnknownHandler()):
        opener.add_handler(handler)
    return opener


def _answer(opener: OpenerDirector, url: str, route: Callable[[str], str]) -> HTTPResponse:
    for _ in range(_MOST_REDIRECTS):
        answer = opener.open(url, timeout=SILENCE)
        status, headers = answer.status, answer.headers
        if status == 200:
            return answer
        answer.close()
        why = f"the server answered {status} {responses.get(status, '')}".rstrip()
        if status in _BUSY:
            asked = headers.get("Retry-After", "")
            raise _Passing(why, min(int(asked), _LONGEST_PAUSE) if asked.isdecimal() else 0)
        if status not in _REDIRECTS or "Location" not in headers:
            raise Absent(why) if status in _ABSENT else Unavailable(why)
        target = route(urljoin(url, headers["Location"]))
        if urlsplit(target).scheme not in ("https", urlsplit(url).scheme):
            raise Unavailable(f"the server redirects to {target[:200]!r}, which is not https")
        url = target
    raise Unavailable("the server redirects without end")


@contextmanager
def _network_errors() -> Iterator[None]:
    try:
        yield
    except (OSError, HTTPException, ValueError) as error:
        cause = error.reason if isinstance(error, URLError) else error
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise Unavailable(
                f"the server's certificate is not trusted ({cause.verify_message}). If your office "
                "signs its own, name its file of certificates in the variable SSL_CERT_FILE"
            ) from None
        if isinstance(cause, InvalidURL | ValueError):  # its text may hold a proxy's password
            raise Unavailable("the address, or that of the proxy, is not valid") from None
        raise _Passing(f"the connection failed ({str(cause)[:200]!r})") from None


def download(
    opener: OpenerDirector,
    url: str,
    target: Path,
    most_bytes: int,
    show: Callable[[str], object],
    route: Callable[[str], str] = str,
) -> None:
    """Write the whole file, or raise `Unavailable`. ``route`` may change where a redirect leads."""
    for pause in (*PAUSES, None):
        try:
            with _network_errors():
                answer = _answer(opener, url, route)
            with answer:
                return _save(answer, target, most_bytes, show)
        except _Passing as failure:
            if pause is None:
                raise Unavailable(f"{failure}, in {len(PAUSES) + 1} tries") from None
            show(f"{failure}; trying again")
            time.sleep(max(pause, failure.pause))


def _save(
    answer: HTTPResponse, target: Path, most_bytes: int, show: Callable[[str], object]
) -> None:
    size, done, said, said_at = answer.length, 0, "", time.monotonic()
    with target.open("wb") as file:
        while max(done, size or 0) <= most_bytes:
            with _network_errors():  # a full disk is not one of them
                block = answer.read1(_BLOCK)
            if not block:
                break
            done += file.write(block)
            text = f"{done / size:.0%} of {size / 1e6:.1f} MB" if size else f"{done / 1e6:.0f} MB"
            if text != said and time.monotonic() > said_at + 1:
                said, said_at = text, time.monotonic()
                show(text)
        else:
            raise Unavailable(f"it has over {most_bytes / 1e6:,.0f} MB, far more than it should")
    if size is not None and done < size:
        raise _Passing(f"it broke off after {done:,} of {size:,} bytes")
