"""What a key's certificate attests. Nothing here checks a signature."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Optional

from . import _der
from ._values import decode_params
from .constants import BootState, SecurityLevel, Tag

_EXTENSIONS = 3
_ATTESTATION_OID = bytes.fromhex("2b06010401d679020111")
_TAG_NUMBER = 0x0FFFFFFF


@dataclass(frozen=True)
class AppId:
    """The app that an attestation names.

    packages has each package's version code, by its name. signers has the
    SHA-256 of each signing certificate.
    """

    packages: Mapping[str, int]
    signers: Sequence[bytes] = ()

    def __post_init__(self) -> None:
        # An attestation has them as a set.
        object.__setattr__(self, "signers", sorted(set(self.signers)))

    def params(self) -> dict[Tag, Any]:
        """Returns what has a new key attested as this app's."""
        for signer in self.signers:
            if not isinstance(signer, bytes) or len(signer) != 32:
                raise ValueError(f"a signer is 32 bytes, not {signer!r}")
        packages = [
            _der.encode(_der.SEQUENCE, _der.encode(
                _der.OCTET_STRING, name.encode()
            ) + _der.encode_integer(version))
            for name, version in self.packages.items()]
        signers = [_der.encode(_der.OCTET_STRING, s) for s in self.signers]
        sets = [
            _der.encode(_der.SET, b"".join(sorted(members)))
            for members in (packages, signers)]
        der = _der.encode(_der.SEQUENCE, b"".join(sets))
        return {Tag.ATTESTATION_APPLICATION_ID: der}


@dataclass(frozen=True)
class RootOfTrust:
    boot_key: bytes
    locked: bool
    state: BootState
    boot_hash: bytes


@dataclass(frozen=True)
class Attestation:
    version: int
    security_level: SecurityLevel
    keymint_version: int
    challenge: bytes
    unique_id: bytes
    software: dict[Tag, Any]  # what KeyMint took on trust
    hardware: dict[Tag, Any]  # what it enforces
    root_of_trust: Optional[RootOfTrust]
    app: Optional[AppId]


def attestation_of(chain: Sequence[bytes]) -> Attestation:
    """Reads the first of a key's certificates, or raises ValueError."""
    if not chain:
        raise ValueError("a symmetric key has no attestation")
    (version, level, keymint_version, _, challenge, unique_id, software,
     hardware) = _find_extension(chain[0]).children()
    lists = [_params(software), _params(hardware)]
    roots = [
        _root_of_trust(field.children()[0])
        for field in hardware.children() + software.children()
        if field.number == Tag.ROOT_OF_TRUST & _TAG_NUMBER]
    app = {**lists[0], **lists[1]}.get(Tag.ATTESTATION_APPLICATION_ID, b"")
    return Attestation(
        version.integer(), SecurityLevel(level.integer()),
        keymint_version.integer(), challenge.content, unique_id.content,
        lists[0], lists[1], roots[0] if roots else None, _app_id(app))


def _find_extension(certificate: bytes) -> _der.Element:
    whole, = _der.parse(certificate)
    signed, _, _ = whole.children()
    last = signed.children()[-1]
    if last.number == _EXTENSIONS:
        for extension in last.children()[0].children():
            oid, *_, value = extension.children()
            if oid.content == _ATTESTATION_OID:
                return value.children()[0]
    raise ValueError(
        "the key has no attestation; make it with Tag.ATTESTATION_CHALLENGE")


def _params(authorizations: _der.Element) -> dict[Tag, Any]:
    """Leaves out the root of trust, and the tags that Tag lacks."""
    known = {
        tag & _TAG_NUMBER: tag for tag in Tag if tag != Tag.ROOT_OF_TRUST}
    pairs = []
    for field in authorizations.children():
        if field.number in known:
            value, = field.children()
            members = value.children() if value.number == _der.SET else [value]
            pairs += [[known[field.number], _value(m)] for m in members]
    return decode_params(pairs)


def _value(element: _der.Element) -> Any:
    if element.number == _der.NULL:
        return True
    if element.number == _der.OCTET_STRING:
        return element.content
    return element.integer()


def _root_of_trust(element: _der.Element) -> RootOfTrust:
    key, locked, state, *boot_hash = element.children()
    return RootOfTrust(
        key.content, bool(locked.integer()), BootState(state.integer()),
        boot_hash[0].content if boot_hash else b"")


def _app_id(der: bytes) -> Optional[AppId]:
    """KeyMint attests any bytes as the app."""
    try:
        whole, = _der.parse(der)
        packages, signers = whole.children()
        return AppId(
            {name.content.decode(): version.integer() for name, version
             in map(_der.Element.children, packages.children())},
            [signer.content for signer in signers.children()])
    except ValueError:
        return None
