"""One connection to a socket under run/."""

import os
import select
import socket
import threading
import time
from contextlib import closing
from pathlib import Path
from typing import Any, Optional

import cbor2

from ._errors import Disconnected, Error, KeyMintError, refusal
from .constants import ControlOp, KeymintOp

# This outlasts the deadlines inside the device, whose errors say more.
_REPLY_SECONDS = 360
_BLAME_SECONDS = 10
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
        self._state = state
        self._service = service
        self._path = state / "run" / f"{service}.sock"
        self._socket: Optional[socket.socket] = None
        self._turn = threading.RLock()

    def another(self) -> "Channel":
        """Returns a channel whose calls need not wait for this one's."""
        return Channel(self._state, self._service, self._seconds)

    def close(self) -> None:
        with self._turn:
            if self._socket is not None:
                self._socket.close()
                self._socket = None

    def call(self, op: int, *fields: Any) -> Any:
        """Returns the body of the reply, or raises the refusal."""
        began = time.time_ns()
        try:
            return self._call(op, fields)
        except Error as error:
            if self._service != "control":
                self._blame_lab(error, began)
            raise

    def _blame_lab(self, error: Error, began: int) -> None:
        """Adds what the lab did while a call was in flight."""
        if "`swtee lab fault " in str(error):
            return
        control = Channel(self._state, "control", _BLAME_SECONDS)
        try:
            with closing(control):
                commands = control.call(ControlOp.STRUCK, began)
        except Error:
            return  # the failure stands without it
        if commands:
            struck = "` and `".join(commands)
            error.args = (f"{error}; `{struck}` struck during the call",)
            error.hint = (
                "nothing is broken; the call took effect wholly or not at"
                " all, and a guess may have been counted")

    def _call(self, op: int, fields: tuple[Any, ...]) -> Any:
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
                return _read_reply(self._send(request))
            except BaseException as error:
                self.close()  # a late reply must not answer the next call
                if not isinstance(error, OSError):
                    raise
                raise Disconnected(
                    f"no answer from {self._path}: {error}", "ipc.closed",
                    "`swtee status` shows what the device is running",
                ) from error

    def _send(self, request: bytes) -> socket.socket:
        frame = len(request).to_bytes(4, "big") + request
        if self._socket is not None and not _has_hung_up(self._socket):
            try:
                self._socket.sendall(frame)
                return self._socket
            except ConnectionError:
                pass  # the server has gone, and never had the whole request
        self.close()
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.settimeout(self._seconds)
        _connect(self._socket, self._path)
        try:
            self._socket.sendall(frame)
        except BrokenPipeError:
            pass  # a server that hangs up says why first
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


def _read_reply(connection: socket.socket) -> bytes:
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
