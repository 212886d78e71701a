"""As much of DER as an attestation needs."""

from typing import NamedTuple

INTEGER = 2
OCTET_STRING = 4
NULL = 5
SEQUENCE = 16
SET = 17

_CONSTRUCTED = 0x20
_LONG_NUMBER = 0x1F
_MORE = 0x80
_CUT_SHORT = "the DER is cut short"


class Element(NamedTuple):
    number: int  # of its tag, whatever the class
    content: bytes

    def children(self) -> list["Element"]:
        return parse(self.content)

    def integer(self) -> int:
        return int.from_bytes(self.content, "big", signed=True)


def parse(data: bytes) -> list[Element]:
    """Returns the elements that follow each other, or raises ValueError."""
    elements = []
    at = 0
    while at < len(data):
        try:
            number, at = _read_number(data, at)
            size, at = _read_size(data, at)
        except IndexError:
            raise ValueError(_CUT_SHORT) from None
        if at + size > len(data):
            raise ValueError(_CUT_SHORT)
        elements.append(Element(number, data[at:at + size]))
        at += size
    return elements


def _read_number(data: bytes, at: int) -> tuple[int, int]:
    if data[at] & _LONG_NUMBER != _LONG_NUMBER:
        return data[at] & _LONG_NUMBER, at + 1
    number = 0
    for at in range(at + 1, at + 5):
        number = number << 7 | data[at] & ~_MORE
        if not data[at] & _MORE:
            return number, at + 1
    raise ValueError("a tag of the DER is too long")


def _read_size(data: bytes, at: int) -> tuple[int, int]:
    if not data[at] & _MORE:
        return data[at], at + 1
    end = at + 1 + (data[at] & ~_MORE)
    return int.from_bytes(data[at + 1:end], "big"), end


def encode(number: int, content: bytes) -> bytes:
    if number in (SEQUENCE, SET):
        number |= _CONSTRUCTED
    if len(content) < _MORE:
        return bytes([number, len(content)]) + content
    size = len(content).to_bytes((len(content).bit_length() + 7) // 8, "big")
    return bytes([number, _MORE | len(size)]) + size + content


def encode_integer(value: int) -> bytes:
    size = value.bit_length() // 8 + 1
    return encode(INTEGER, value.to_bytes(size, "big", signed=True))
