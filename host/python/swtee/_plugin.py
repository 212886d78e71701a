"""The pytest plugin, which gives each test lab devices of its own."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from typing import Any

import pytest

from ._boot import boot
from ._device import Device
from ._errors import Disconnected, Error


class _Traces:
    """The traces of the devices that one test uses."""

    def __init__(self) -> None:
        self.running = ExitStack()
        self.lines: dict[Device, list[str]] = {}

    def follow(self, device: Device) -> None:
        if device not in self.lines:
            self.lines[device] = self.running.enter_context(device.trace())


_TRACES = pytest.StashKey[_Traces]()


def _traces(item: pytest.Item) -> _Traces:
    return item.stash.setdefault(_TRACES, _Traces())


def pytest_addoption(parser: pytest.Parser) -> None:
    about = "boot devices in memory, which is faster and has no TPM or sandbox"
    parser.addoption("--swtee-in-memory", action="store_true", help=about)
    parser.addini("swtee_in_memory", about, type="bool")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "swtee(settings=None, config=None, flags=(), in_memory=, date=None):"
        " make swtee_device as swtee.boot does")


@pytest.fixture
def swtee_factory(
    request: pytest.FixtureRequest,
) -> Iterator[Callable[..., Device]]:
    """Boots devices as swtee.boot does. They last until the test ends."""
    in_memory = (
        request.config.getoption("swtee_in_memory")
        or request.config.getini("swtee_in_memory"))
    traces = _traces(request.node)

    def make(*args: Any, **options: Any) -> Device:
        options.setdefault("in_memory", in_memory)
        try:
            device = devices.enter_context(boot(*args, **options))
        except Error as error:
            pytest.fail(str(error), pytrace=False)
        traces.follow(device)
        return device

    with ExitStack() as devices, traces.running:
        yield make


@pytest.fixture
def swtee_device(
    request: pytest.FixtureRequest, swtee_factory: Callable[..., Device],
) -> Device:
    """A new lab device with a manual clock. The marker swtee has settings."""
    marker = request.node.get_closest_marker("swtee") or pytest.mark.swtee
    return swtee_factory(*marker.args, **marker.kwargs)


@pytest.hookimpl(tryfirst=True)  # type: ignore[misc]
def pytest_runtest_call(item: pytest.Item) -> None:
    """Also traces the devices of the test's own fixtures, of any scope."""
    for value in getattr(item, "funcargs", {}).values():
        if isinstance(value, Device):
            try:
                _traces(item).follow(value)
            except Disconnected:
                pass  # it is not running yet


@pytest.hookimpl(hookwrapper=True)  # type: ignore[misc]
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report = (yield).get_result()
    traces = item.stash.get(_TRACES, None)
    if traces is None:
        return
    if report.failed or report.when != "setup":
        traces.running.close()
    if report.failed:
        for number, lines in enumerate(traces.lines.values(), 1):
            title = "swtee trace"
            if len(traces.lines) > 1:
                title += f" of device {number}"
            report.sections.append((title, "\n".join(lines)))
