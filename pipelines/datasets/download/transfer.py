"""One file over HTTP. It gets its name only once its checksum is right; pooch cannot continue a partial file."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus
from http.client import HTTPException, IncompleteRead
from pathlib import Path
from ssl import SSLError
from typing import TypeVar
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

from pipelines.errors import StudyError
from pipelines.hashing import file_digest
from pipelines.ownership import draft_beside

MAX_FILE_BYTES = 2**32  # a night of Siena's is about 2 GB
RETRY_SECONDS = (1.0, 3.0, 10.0)
_MAX_LIST_BYTES = 2**22
_TIMEOUT_SECONDS = 60
_HEADERS = {"User-Agent": "seizure-study"}

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class RemoteFile:
    name: str  # the path below the download's folder
    addresses: tuple[str, ...]  # the next is tried when one is not found
    checksum: str
    digest: Callable[[Path], str] = file_digest

    def is_at(self, path: Path) -> bool:
        return path.is_file() and self.digest(path) == self.checksum


class _NotFoundError(StudyError):
    pass


def fetch_text(address: str) -> str:
    def read() -> bytes:
        with urlopen(Request(address, headers=_HEADERS), timeout=_TIMEOUT_SECONDS) as response:
            content = response.read(_MAX_LIST_BYTES + 1)
            if len(content) > _MAX_LIST_BYTES:
                raise StudyError(f"{address} is larger than {_MAX_LIST_BYTES:,} bytes, so it is no list of checksums.")
            if response.length:
                raise IncompleteRead(content)
            return content

    return _retried(address, read).decode("utf-8-sig", errors="replace")


def fetch_file(remote: RemoteFile, target: Path, on_bytes: Callable[[int], None]) -> None:
    """`on_bytes` gets the number of bytes in each piece that arrives."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = draft_beside(target, resumable=True)
    # What an earlier run left may be the faulty part, so a resumed file gets a second try from the start.
    for _ in range(1 + draft.exists()):
        for address in remote.addresses:
            try:
                _retried(address, partial(_append_rest, address, draft, on_bytes))
                break
            except _NotFoundError:
                if address == remote.addresses[-1]:
                    raise
        if remote.is_at(draft):
            draft.replace(target)
            return
        draft.unlink()
    raise StudyError(f"{address} does not match its checksum and was not kept. Run again, or try another --mirror.")


def _append_rest(address: str, draft: Path, on_bytes: Callable[[int], None]) -> None:
    have = draft.stat().st_size if draft.exists() else 0
    request = Request(address, headers=_HEADERS | ({"Range": f"bytes={have}-"} if have else {}))
    try:
        response = urlopen(request, timeout=_TIMEOUT_SECONDS)
    except HTTPError as error:
        if have and error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            error.close()
            return
        raise
    with response, draft.open("ab" if response.status == HTTPStatus.PARTIAL_CONTENT else "wb") as file:
        while piece := response.read(2**18):
            if file.tell() + len(piece) + (response.length or 0) > MAX_FILE_BYTES:
                raise StudyError(f"{address} is larger than the limit of {MAX_FILE_BYTES:,} bytes. Check --mirror.")
            file.write(piece)
            on_bytes(len(piece))
        if response.length:
            raise IncompleteRead(b"", response.length)


def _retried(address: str, attempt: Callable[[], _Result]) -> _Result:
    for pause in (0.0, *RETRY_SECONDS):
        time.sleep(pause)
        try:
            return attempt()
        except HTTPError as error:
            error.close()
            reason = f"the server answered {error.code} {error.reason}"
            if error.code < HTTPStatus.INTERNAL_SERVER_ERROR and error.code != HTTPStatus.TOO_MANY_REQUESTS:
                raise _NotFoundError(f"{address} cannot be fetched: {reason}. Check or try --mirror.") from None
        except IncompleteRead:
            reason = "the connection broke off"
        except (URLError, HTTPException, ConnectionError, TimeoutError, SSLError) as error:
            reason = str(getattr(error, "reason", error))
    raise StudyError(f"{address} cannot be fetched: {reason}. Run the command again to continue, or try --mirror.")
