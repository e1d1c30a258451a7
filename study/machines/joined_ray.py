"""Joining a running Ray cluster. Ray's own attempt retries for many minutes, or aborts the process."""

import contextlib
import logging
import os
import queue
import re
import socket
import threading
from collections.abc import Iterator
from pathlib import Path

from pipelines.errors import InputError
from pipelines.garbage_collection import no_collection
from study.machines import ray_internals
from study.machines.capacity import Node, live_nodes

CONNECT_SECONDS = 5
GREETING_SECONDS = 30


def host_and_port(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"\[?([\w.:-]+?)\]?:(\d{1,5})", address)
    if match is None or not 0 < int(match[2]) < 2**16:
        shown = re.sub(r"[^/]*@", "", address)
        raise InputError(
            f"--address is {shown!r}. Give the head's HOST:PORT, such as head:6379, or auto on one of its nodes. "
            "From another machine, use `ray job submit`."
        )
    return match[1], int(match[2])


def why_unreachable(address: str) -> str | None:
    try:
        socket.create_connection(host_and_port(address), timeout=CONNECT_SECONDS).close()
    except OSError as error:
        return error.strerror or str(error)
    return None


def check_head_answers(address: str) -> None:
    """Refuse an --address at which nothing listens. It needs no Ray, so it is quick."""
    if reason := why_unreachable(address):
        raise InputError(f"No Ray head answers at --address {address} ({reason}). Start it, or correct the address.")


def _resolve(address: str) -> str:
    if address != "auto":
        return address
    try:
        return ray_internals.local_head_address()
    except ConnectionError:
        raise InputError(
            "--address is auto, but no Ray node runs on this machine. Start one with `study node`."
        ) from None


def _greet(address: str) -> list[Node]:
    answers: queue.SimpleQueue[list[Node] | Exception] = queue.SimpleQueue()

    def ask() -> None:
        try:
            answers.put(live_nodes(address))
        except Exception as error:
            answers.put(error)

    threading.Thread(target=ask, daemon=True).start()
    try:
        answer = answers.get(timeout=GREETING_SECONDS)
    except queue.Empty:
        answer = TimeoutError()
    if not isinstance(answer, Exception):
        return answer
    if re.search("authenticat|token", f"{type(answer).__name__} {answer}", re.IGNORECASE):
        raise _token_error(address)
    raise InputError(f"What answers at --address {address} is not a Ray head. Its port is usually 6379.")


def _token_error(address: str) -> InputError:
    return InputError(
        f"The Ray head at {address} needs its token. Put it in RAY_AUTH_TOKEN, or name its file in RAY_AUTH_TOKEN_PATH."
    )


def token_file() -> Path:
    return Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".ray" / "auth_token")


def has_token() -> bool:
    if os.environ.get("RAY_AUTH_TOKEN", "").strip():
        return True
    try:
        return bool(token_file().read_text().strip())
    except OSError:
        return False


def check_head(address: str) -> list[Node]:
    """The nodes of the cluster at HOST:PORT, once it is known to accept this process."""
    check_head_answers(address)
    if os.environ.get("RAY_AUTH_MODE", "token") == "token" and not has_token():
        raise _token_error(address)
    return _greet(address)


@contextlib.contextmanager
def joined_ray(address: str) -> Iterator[None]:
    """Join the cluster at HOST:PORT or `auto`, unless this program has joined one already."""
    import ray

    ray_internals.check_private_names()
    if ray.is_initialized():
        yield
        return
    address = _resolve(address)
    if not any(Path(node.socket).exists() for node in check_head(address)):
        raise InputError(
            f"This machine is not a node of the cluster at {address}. Use `ray job submit`, or first join with "
            f"`study node worker --address {address} --cpus 0`."
        )
    try:
        ray.init(address=address, log_to_driver=False, logging_level=logging.CRITICAL)
    except (RuntimeError, ConnectionError, ValueError) as error:
        raise InputError(f"The cluster at {address} cannot be joined: {' '.join(str(error).split())}") from None
    try:
        yield
    finally:
        with no_collection():
            ray.shutdown()
