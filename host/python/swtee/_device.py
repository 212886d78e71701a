"""A running device: its clients, and the lab's controls."""

import json
import os
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any, Optional, Union

from ._android import Fingers, Keystore, LockScreen
from ._channel import Channel
from ._errors import Disconnected, Error, from_nanoseconds
from ._hal import Gatekeeper, KeyMint, Weaver
from ._status import Status, decode_status
from .constants import ControlOp

AnyPath = Union[str, "os.PathLike[str]"]


def _default_state() -> Path:
    if os.environ.get("SWTEE_STATE"):
        return Path(os.environ["SWTEE_STATE"])
    xdg = Path(os.environ.get("XDG_STATE_HOME", ""))
    if xdg.is_absolute():
        return xdg / "swtee"
    return Path.home() / ".local/state/swtee"


def _nanoseconds(duration: timedelta) -> int:
    return duration // timedelta(microseconds=1) * 1000


@contextmanager
def settings_file(
    settings: Optional[str], config: Optional[AnyPath],
) -> Iterator[Optional[str]]:
    """Yields the absolute path of the settings, given as text or as a file."""
    if settings is None:
        yield None if config is None else os.path.abspath(config)
        return
    if config is not None:
        raise ValueError("give either settings or config, not both")
    # Relative paths in the text lead here, so two tests share no account.
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "settings.toml")
        file.write_bytes(settings.encode())
        yield str(file)


class Device:
    """The device in a state directory, by default that of the swtee command.

    Its clients connect when they are used, and again after a reboot. Only a
    lab device accepts the methods from advance on.
    """

    def __init__(self, state: Optional[AnyPath] = None) -> None:
        self.state = Path(state or _default_state()).absolute()
        self._channels: dict[str, Channel] = {}
        self._settings = ExitStack()
        self._control = self._channel("control").call
        self.gatekeeper = Gatekeeper(self._channel("gatekeeper"))
        self.weaver = Weaver(self._channel("weaver"))
        self.keymint = KeyMint(self._channel("keymint"))
        self.strongbox = KeyMint(self._channel("strongbox"))
        self.lock = LockScreen(self._channel("locksettings"))
        self.keystore = Keystore(self._channel("keystore"))
        self.fingers = Fingers(self._channel("fingerprintd"), self.lock)

    def _channel(self, service: str) -> Channel:
        return self._channels.setdefault(service, Channel(self.state, service))

    def __enter__(self) -> "Device":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Hangs up. The device runs on."""
        for channel in self._channels.values():
            channel.close()
        self._settings.close()

    def call(self, service: str, op: int, *fields: Any) -> Any:
        """Makes any call of `swtee schema`, or one to an app of your own."""
        return self._channel(service).call(op, *fields)

    def wait(self, timeout: timedelta = timedelta(minutes=1)) -> None:
        """Returns when the device, which need not exist yet, is ready."""
        deadline = time.monotonic() + timeout.total_seconds()
        while True:
            left = max(deadline - time.monotonic(), 0.01)
            try:
                with closing(Channel(self.state, "control", left)) as channel:
                    channel.call(ControlOp.STATUS)
                return
            except Error as error:
                if time.monotonic() >= deadline:
                    raise Error(
                        f"the device is not ready after {timeout}: {error}",
                        "ipc.timeout", "see the output of `swtee serve`",
                    ) from error
            time.sleep(0.01)

    def status(self) -> Status:
        """Also says which of a lab's faults are armed or have struck."""
        return decode_status(self._control(ControlOp.STATUS))

    def stop(self) -> None:
        """Tells the device to stop, and does not wait until it has."""
        self._control(ControlOp.PING)
        try:
            self._control(ControlOp.STOP)
        except Disconnected:
            pass  # it may stop before it answers

    @contextmanager
    def trace(self) -> Iterator[list[str]]:
        """Yields a list, which after the block has a line for each call."""
        lines: list[str] = []
        with closing(Channel(self.state, "control")) as channel:
            channel.call(ControlOp.TRACE, False)
            try:
                yield lines
            finally:
                lines += _collect_trace(channel)

    def advance(self, by: timedelta) -> timedelta:
        """Moves the clock forward, and returns the time since boot."""
        return from_nanoseconds(
            self._control(ControlOp.ADVANCE, _nanoseconds(by)))

    def reboot(
        self, *, settings: Optional[str] = None,
        config: Optional[AnyPath] = None,
        set: Optional[Mapping[str, Any]] = None,
    ) -> None:
        """Cuts the power and boots again.

        set changes some settings, as in {"boot.os_patch_level": 202606}, and
        keeps the rest. settings, which is TOML, or the file config replaces
        them all.
        """
        path = self._settings.enter_context(settings_file(settings, config))
        if set:
            changes = [
                f"{key}={json.dumps(value, ensure_ascii=False, default=str)}"
                for key, value in set.items()]
            self._control(
                ControlOp.REBOOT_SET, changes, os.getcwd(), path or "")
        elif path is None:
            self._control(ControlOp.REBOOT)
        else:
            self._control(ControlOp.REBOOT_WITH, path)

    def confirm(self, message: bytes) -> bytes:
        """Has the user confirm a message, as in Protected Confirmation.

        Keystore uses the token by itself, once. KeyMint's finish takes it.
        """
        return bytes(self._control(ControlOp.CONFIRM, message))

    def snapshot(self, name: str = "default") -> None:
        self._control(ControlOp.SNAPSHOT, name)

    def restore(self, name: str = "default") -> None:
        self._control(ControlOp.RESTORE, name)

    def snapshots(self) -> list[str]:
        return list(self._control(ControlOp.SNAPSHOTS))

    def delete_snapshot(self, name: str) -> None:
        self._control(ControlOp.DELETE_SNAPSHOT, name)

    def fail_call(
        self, app: str, op: str, code: Union[int, str], nth: int = 1,
        times: int = 1,
    ) -> None:
        """Has an app answer the nth call of op from now with an error."""
        name = code if isinstance(code, str) else str(int(code))
        self._control(ControlOp.FAIL_CALL, app, op, name, nth, times)

    def break_write(self, fault: str, nth: int = 1) -> None:
        """fault is "fail", "off", "lose", "replay" or "power-cut"."""
        self._control(ControlOp.ARM_FAULT, fault, nth)

    def expire_counter(self) -> None:
        self._control(ControlOp.EXPIRE_COUNTER)

    def crash(self, app: str) -> None:
        """Kills an app, and returns when it is back."""
        self._control(ControlOp.CRASH, app)

    def slow(self, app: str, delay: timedelta) -> None:
        self._control(ControlOp.SLOW, app, _nanoseconds(delay))

    def clear_faults(self) -> None:
        self._control(ControlOp.ARM_FAULT, "", 0)


def _collect_trace(channel: Channel) -> list[str]:
    try:
        events, lost = channel.call(ControlOp.TRACE, True)[:2]
    except Disconnected as error:
        return [f"the trace is lost: {error}"]
    lines = []
    for event in sorted(events, key=lambda event: int(event[0])):
        _, _, caller, server, op, result, detail = event[:7]
        line = f"{caller} → {server} {op} {result}"
        lines.append(f"{line}: {detail}" if detail else line)
    if lost:
        lines.append(f"{lost} later calls are left out")
    return lines
