"""The pytest plugin, which gives each test a lab device of its own."""

import shutil
import subprocess
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, Optional

import pytest

from ._device import AnyPath, Device, settings_file

_STOP_SECONDS = 60
# Under `swtee run` this names the device, and keeps it until its input ends.
# So no device outlives pytest, even if that is killed.
_HOLD = ["sh", "-c", 'echo "$SWTEE_STATE"; read -r _; exit 0']

_TRACE = pytest.StashKey[tuple[ExitStack, list[str]]]()


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "swtee(settings=None, config=None, flags=()): make swtee_device with"
        " settings in TOML or from a file, and more flags of `swtee run`")


@contextmanager
def _boot(
    settings: Optional[str] = None, *, config: Optional[AnyPath] = None,
    flags: Sequence[str] = (),
) -> Iterator[Device]:
    program = shutil.which("swtee")
    if program is None:
        pytest.fail("swtee_device needs `swtee` on PATH", pytrace=False)
    with settings_file(settings, config) as path:
        command = [program, "run", "--clock", "manual", *flags]
        if path is not None:
            command += ["--config", path]
        # Its standard error is pytest's, which shows it if the test fails.
        process = subprocess.Popen(
            [*command, "--", *_HOLD], text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        try:
            assert process.stdout is not None
            state = process.stdout.readline().rstrip("\n")
            if not state:
                pytest.fail(
                    "the device did not boot; its standard error says why",
                    pytrace=False)
            with Device(state) as device:
                yield device
        finally:
            try:
                process.communicate(timeout=_STOP_SECONDS)
            finally:
                process.kill()


@pytest.fixture
def swtee_device(request: pytest.FixtureRequest) -> Iterator[Device]:
    """A new lab device with a manual clock. The marker swtee has settings."""
    marker = request.node.get_closest_marker("swtee") or pytest.mark.swtee
    with _boot(*marker.args, **marker.kwargs) as device:
        with ExitStack() as tracing:
            lines = tracing.enter_context(device.trace())
            request.node.stash[_TRACE] = (tracing, lines)
            yield device


@pytest.hookimpl(hookwrapper=True)  # type: ignore[misc]
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report = (yield).get_result()
    if report.failed and _TRACE in item.stash:
        tracing, lines = item.stash[_TRACE]
        tracing.close()
        report.sections.append(("swtee trace", "\n".join(lines)))
