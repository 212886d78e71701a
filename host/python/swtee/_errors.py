"""The errors, and how each wire spells them."""

from datetime import timedelta
from enum import IntEnum
from typing import Any, Optional

from .constants import ErrorCode, GatekeeperCode, WeaverCode

_FOREVER = 2**63 - 1


class Error(Exception):
    """A refusal or a fault.

    kind is for programs, such as "keystore.not_found", and hint for people.
    Either may be empty.
    """

    def __init__(self, cause: str, kind: str = "", hint: str = "") -> None:
        super().__init__(cause)
        self.kind = kind
        self.hint = hint


class Disconnected(Error):
    """No answer came. The call took effect wholly or not at all."""


class KeyLost(Error):
    """The SID or the set of fingers to which a key is bound is gone."""


class KeyMintError(Error):
    """One of KeyMint's codes, which constants.ErrorCode names."""

    def __init__(self, code: int, cause: str = "", hint: str = "") -> None:
        name = _name(ErrorCode, code)
        super().__init__(cause or f"keymint: {name} ({code})", name, hint)
        self.code = code


class ParamError(KeyMintError, TypeError):
    """A key parameter has a value of the wrong type. Nothing was sent."""

    def __init__(self, cause: str) -> None:
        super().__init__(ErrorCode.INVALID_ARGUMENT, cause)


class _Verdict(Error):
    def __init__(
        self, cause: str, kind: str = "", wait: timedelta = timedelta(0),
    ) -> None:
        super().__init__(cause, kind)
        self.wait = wait


class WrongCredential(_Verdict):
    """The guess is wrong. The next one is allowed after wait."""


class Throttled(_Verdict):
    """The guess was not looked at, since a wait is in force.

    wait is what is left of it, or timedelta.max if no guess is left.
    """


def from_milliseconds(count: int) -> timedelta:
    if count == _FOREVER:
        return timedelta.max
    return timedelta(milliseconds=count)


def from_nanoseconds(count: int) -> timedelta:
    if count == _FOREVER:
        return timedelta.max
    return timedelta(microseconds=count // 1000)


def _name(codes: type[IntEnum], code: int) -> str:
    try:
        return codes(code).name
    except ValueError:
        return "UNKNOWN_CODE"


def wrong(wait: timedelta) -> Error:
    return WrongCredential("wrong credential", "wrong", wait)


def throttled(wait: timedelta) -> Error:
    if wait == timedelta.max:
        return Throttled("no guess is left", "locked_out", wait)
    return Throttled(f"throttled: try again in {wait}", "throttled", wait)


def refusal(service: str, status: int, detail: Any) -> Error:
    """Reads a reply whose status is not zero."""
    if service in ("keymint", "strongbox"):
        return KeyMintError(status)
    if service == "gatekeeper":
        if status == GatekeeperCode.RETRY_TIMEOUT:
            return throttled(from_milliseconds(detail))
        name = _name(GatekeeperCode, detail)
        return Error(f"gatekeeper: {name} ({detail})", name)
    if service == "weaver":
        if status == WeaverCode.THROTTLE:
            return throttled(from_milliseconds(detail))
        if status == WeaverCode.INCORRECT_KEY:
            return wrong(from_milliseconds(detail))
        name = _name(WeaverCode, status)
        return Error(f"weaver: {name}", name)
    if isinstance(detail[0], list):  # one of Android's services
        error, code, guess = detail
        return _verdict(error[1], guess) or _own(error, code)
    return _own(detail, 0)


def _verdict(cause: str, guess: Any) -> Optional[Error]:
    if not guess:
        return None
    result, nanoseconds = guess[0][:2]
    wait = from_nanoseconds(nanoseconds)
    if result in ("wrong", "duplicate", "too_short"):
        return WrongCredential(cause, result, wait)
    return Throttled(cause, result, wait)


def _own(error: Any, keymint_code: int) -> Error:
    kind, cause, hint = error[:3]
    if kind == "keystore.key_lost":
        return KeyLost(cause, kind, hint)
    if keymint_code:
        return KeyMintError(keymint_code, cause, hint)
    if kind == "ipc.closed":
        return Disconnected(cause, kind, hint)
    return Error(cause, kind, hint)
