"""Tokens and key parameters, which several wires carry."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any, Optional

from ._errors import ParamError
from .constants import Tag

# A tag that repeats takes a list, and a flag takes True.
Params = Mapping[Tag, Any]

# A tag's top four bits are the type of its value.
_REPEATING_TYPES = (0x2, 0x4, 0xA)
_FLAG_TYPE = 0x7
_BYTES_TYPES = (0x8, 0x9)
_WIDE_TYPES = (0x5, 0x6, 0xA)
_SIGNED_TYPES = (0x1, 0x2, 0x6)


def _type_of(tag: int) -> int:
    return tag >> 28 & 0xF


def signed(number: int) -> int:
    """AOSP's wires carry a SID or a challenge as a signed number."""
    return number - 2**64 if number >= 2**63 else number


def unsigned(number: int) -> int:
    return number % 2**64


def option(value: Any) -> list[Any]:
    return [] if value is None else [value]


@dataclass(frozen=True)
class Token:
    """An auth token. Each client reshapes it for its own wire."""

    challenge: int
    sid: int
    authenticator_id: int
    type: int
    timestamp_ms: int
    mac: bytes


def decode_token(fields: list[Any]) -> Token:
    challenge, sid, authenticator = map(unsigned, fields[:3])
    return Token(challenge, sid, authenticator, *fields[3:6])


def keymint_token(token: Optional[Token]) -> list[Any]:
    if token is None:
        return []
    ids = map(signed, astuple(token)[:3])
    return [[*ids, token.type, [token.timestamp_ms], token.mac]]


def encode_params(params: Optional[Params]) -> list[Any]:
    pairs = []
    for tag, values in (params or {}).items():
        if not isinstance(values, (list, tuple, set, frozenset)):
            values = [values]
        for value in values:
            if value is not False:
                _check_value(tag, value)
                pairs.append([tag, value])
    return pairs


def _check_value(tag: int, value: Any) -> None:
    if not isinstance(tag, int):
        raise TypeError(f"a parameter's key is a Tag, not {tag!r}")
    if _type_of(tag) == _FLAG_TYPE:
        wanted, fits = "True or False", value is True
    elif _type_of(tag) in _BYTES_TYPES:
        wanted, fits = "bytes", isinstance(value, (bytes, bytearray))
    else:
        bits = 64 if _type_of(tag) in _WIDE_TYPES else 32
        low = -2**(bits - 1) if _type_of(tag) in _SIGNED_TYPES else 0
        wanted = f"an int of {bits} bits"
        fits = type(value) is not bool and isinstance(value, int) and (
            low <= value < 2**bits)
    if not fits:
        name = getattr(tag, "name", tag)
        raise ParamError(
            f"{name} takes {wanted}, not this {type(value).__name__}")


def decode_params(pairs: list[Any]) -> dict[Tag, Any]:
    params: dict[Any, Any] = {}
    known = {int(tag): tag for tag in Tag}
    for number, value in pairs:
        tag = known.get(number, number)
        if _type_of(number) in _REPEATING_TYPES:
            params.setdefault(tag, []).append(value)
        else:
            params[tag] = value
    return params


def decode_characteristics(levels: list[Any]) -> dict[Tag, Any]:
    """Returns a key's parameters, whichever level enforces them."""
    return decode_params([pair for _, pairs in levels for pair in pairs])
