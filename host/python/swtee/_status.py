"""What a device says of itself."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any


@dataclass(frozen=True)
class Fault:
    """One that a lab has asked for. What does not apply is empty or zero."""

    fault: str  # "error", "fail", "power-cut" and so on
    app: str
    op: str
    code: str
    nth: int
    times: int
    delay: timedelta
    armed: bool  # it may yet strike
    struck: int  # how often it has


@dataclass(frozen=True)
class AppStatus:
    running: bool
    restarts: int
    fault: str  # why it is not answering
    last_end: str  # why it was last restarted


@dataclass(frozen=True)
class Status:
    lab: bool
    uptime: timedelta
    date: datetime
    storage_fault: str  # why secure storage is unusable
    write_counter: int
    apps: dict[str, AppStatus]
    faults: list[Fault]  # oldest first
    warnings: list[str]


def decode_status(reply: list[Any]) -> Status:
    (_, _, lab, _, _, uptime_ms, _, storage, _, apps, _, warnings, date,
     faults) = reply[:14]
    return Status(
        lab, timedelta(milliseconds=uptime_ms),
        datetime.strptime(date, "%Y-%m-%dT%H:%M:%S%z"), storage[1], storage[5],
        {app[0]: _app_status(app) for app in apps},
        [_fault(fault) for fault in faults], warnings)


def _app_status(fields: list[Any]) -> AppStatus:
    _, _, running, fault, _, restarts, _, _, last_end = fields[:9]
    return AppStatus(running, restarts, fault, last_end)


def _fault(fields: list[Any]) -> Fault:
    name, app, op, code, nth, times, delay_ms, armed, struck = fields[:9]
    return Fault(
        name, app, op, code, nth, times, timedelta(milliseconds=delay_ms),
        armed, struck)
