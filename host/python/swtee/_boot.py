"""A throwaway lab device."""

import datetime
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Optional, Union

from ._device import AnyPath, Device, settings_file
from ._errors import Error

_STOP_SECONDS = 60
# Under `swtee run` this names the device, and keeps it until its input ends.
# So no device outlives this process, even if that is killed.
_HOLD = ["sh", "-c", 'echo "$SWTEE_STATE"; read -r _; exit 0']


@contextmanager
def boot(
    settings: Optional[str] = None, *, config: Optional[AnyPath] = None,
    flags: Sequence[str] = (), in_memory: bool = False,
    date: Union[datetime.date, str, None] = None,
) -> Iterator[Device]:
    """Yields a new lab device with a manual clock, and then removes it.

    settings is TOML, and config names a file of it. flags are more flags of
    `swtee run`. A datetime without a time zone is in local time.
    """
    program = shutil.which("swtee")
    if program is None:
        raise Error("a device needs `swtee` on PATH")
    command = [program, "run", "--clock", "manual", *flags]
    if in_memory:
        command.append("--in-memory")
    if isinstance(date, datetime.datetime):
        date = date.astimezone(datetime.timezone.utc).isoformat()
    if date is not None:
        command += ["--date", str(date)]
    with settings_file(settings, config) as path:
        if path is not None:
            command += ["--config", path]
        # Its standard error is ours, which pytest shows if the test fails.
        process = subprocess.Popen(
            [*command, "--", *_HOLD], text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        try:
            assert process.stdout is not None
            state = process.stdout.readline().rstrip("\n")
            if not state:
                raise Error(
                    "the device did not boot; its standard error says why")
            with Device(state) as device:
                yield device
        finally:
            try:
                process.communicate(timeout=_STOP_SECONDS)
            finally:
                process.kill()
