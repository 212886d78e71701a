"""One connection to a socket under run/."""

import os
import select
import socket
import threading
from pathlib import Path
from typing import Any, Optional

import cbor2

from ._errors import Disconnected, Error, KeyMintError, refusal
from .constants import KeymintOp

# This outlasts the deadlines inside the device, whose errors say more.
_REPLY_SECONDS = 360
_MAX_REPLY = 64 << 20
_MAX_ADDRESS = 107
# These have one op, with one number, for the cause of a refusal.
_AOSP_WIRES = ("gatekeeper", "weaver", "keymint", "strongbox")


class Channel:
    """Connects when it is used, and again if the server has hung up.

    It never sends a request twice. Calls from several threads take turns.
    """

    def __init__(
        self, state: Path, service: str, seconds: float = _REPLY_SECONDS,
    ) -> None:
        self._seconds = seconds
        self._service = service
        self._path = state / "run" / f"{service}.sock"
        self._socket: Optional[socket.socket] = None
        self._turn = threading.RLock()

    def close(self) -> None:
        with self._turn:
            if self._socket is not None:
                self._socket.close()
                self._socket = None

    def call(self, op: int, *fields: Any) -> Any:
        """Returns the body of the reply, or raises the refusal."""
        with self._turn:
            status, result = self._ask(op, fields)
            if status == 0:
                return result
            error = refusal(self._service, status, result)
            vague = type(error) in (Error, KeyMintError)
            if vague and self._service in _AOSP_WIRES:
                self._add_cause(error)
            raise error

    def _ask(self, op: int, fields: tuple[Any, ...]) -> tuple[int, Any]:
        status, result = cbor2.loads(self.exchange(cbor2.dumps([op, fields])))
        if status != 0:
            return status, result
        if self._service in ("keymint", "strongbox"):
            result, = result
        return 0, result[1]

    def _add_cause(self, error: Error) -> None:
        """Asks for what AOSP's wires have no room for."""
        if self._socket is None or _has_hung_up(self._socket):
            return
        try:
            status, told = self._ask(KeymintOp.GET_CAUSE, ())
        except Disconnected:
            return  # the refusal stands without it
        if status == 0 and told[0]:
            cause, error.hint = told
            error.args = (
                cause if str(error) in cause else f"{error}: {cause}",)

    def exchange(self, request: bytes) -> bytes:
        with self._turn:
            try:
                return _exchange(self._connection(), request)
            except BaseException as error:
                self.close()  # a late reply must not answer the next call
                if not isinstance(error, OSError):
                    raise
                raise Disconnected(
                    f"no answer from {self._path}: {error}", "ipc.closed",
                    "`swtee status` shows what the device is running",
                ) from error

    def _connection(self) -> socket.socket:
        if self._socket is not None and _has_hung_up(self._socket):
            self.close()
        if self._socket is None:
            self._socket = socket.socket(socket.AF_UNIX)
            self._socket.settimeout(self._seconds)
            _connect(self._socket, self._path)
        return self._socket


def _has_hung_up(idle: socket.socket) -> bool:
    """A server sends nothing unasked but the refusal before a hang-up."""
    poll = select.poll()
    poll.register(idle, select.POLLIN)
    return bool(poll.poll(0))


def _connect(connection: socket.socket, path: Path) -> None:
    if len(os.fsencode(path)) <= _MAX_ADDRESS:
        connection.connect(str(path))
        return
    folder = os.open(path.parent, os.O_PATH)
    try:
        connection.connect(f"/proc/self/fd/{folder}/{path.name}")
    finally:
        os.close(folder)


def _exchange(connection: socket.socket, request: bytes) -> bytes:
    try:
        connection.sendall(len(request).to_bytes(4, "big") + request)
    except BrokenPipeError:
        pass  # a server that hangs up says why first
    size = int.from_bytes(_read(connection, 4), "big")
    if size > _MAX_REPLY:
        raise ConnectionError(f"the reply claims to have {size} bytes")
    return _read(connection, size)


def _read(connection: socket.socket, size: int) -> bytes:
    data = bytearray()
    while len(data) < size:
        piece = connection.recv(size - len(data))
        if not piece:
            raise ConnectionError("the server hung up")
        data += piece
    return bytes(data)
