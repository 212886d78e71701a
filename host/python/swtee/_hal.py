"""Clients of the trusted apps that speak AOSP's wires."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Optional

from . import _errors
from ._attestation import Attestation, attestation_of
from ._channel import Channel
from ._values import (
    Params, Token, decode_characteristics, decode_params, decode_token,
    encode_params, keymint_token, option, signed, unsigned,
)
from .constants import (
    GatekeeperOp, KeyFormat, KeymintOp, Purpose, Tag, WeaverOp,
)


@dataclass(frozen=True)
class Enrollment:
    sid: int
    handle: bytes


@dataclass(frozen=True)
class ThrottleState:
    wait: timedelta
    failures: int


class Gatekeeper:
    def __init__(self, channel: Channel) -> None:
        self._call = channel.call

    def enroll(self, uid: int, password: bytes) -> Enrollment:
        """Sets a password under a new SID. Keys of the old one are lost."""
        sid, handle = self._call(GatekeeperOp.ENROLL, uid, [], [], password)
        return Enrollment(unsigned(sid), handle)

    def reenroll(
        self, uid: int, handle: bytes, current: bytes, password: bytes,
    ) -> Enrollment:
        """Changes a password and keeps the SID. It counts as a guess."""
        sid, handle = self._guess(
            GatekeeperOp.ENROLL, uid, [handle], [current], password)
        return Enrollment(unsigned(sid), handle)

    def verify(
        self, uid: int, handle: bytes, password: bytes, challenge: int = 0,
    ) -> Token:
        _, token = self._guess(
            GatekeeperOp.VERIFY, uid, signed(challenge), handle, password)
        return decode_token(token)

    def delete_user(self, uid: int) -> None:
        self._call(GatekeeperOp.DELETE_USER, uid)

    def delete_all_users(self) -> None:
        self._call(GatekeeperOp.DELETE_ALL_USERS)

    def throttle(self, uid: int) -> ThrottleState:
        """Costs no guess."""
        wait, failures, _ = self._call(GatekeeperOp.GET_THROTTLE, uid)
        return ThrottleState(_errors.from_milliseconds(wait), failures)

    def _guess(self, op: int, uid: int, *fields: Any) -> Any:
        """The wire spells a wrong password as a fault or as a wait."""
        try:
            return self._call(op, uid, *fields)
        except _errors.Error as error:
            waiting = isinstance(error, _errors.Throttled)
            if not waiting and error.kind != "GENERAL_FAILURE":
                raise
            try:
                left, _, wrong = self._call(GatekeeperOp.GET_THROTTLE, uid)
            except _errors.Error:
                raise error from None
            wait = _errors.from_milliseconds(left)
            if wrong and waiting == bool(wait):
                raise _errors.wrong(wait) from None
            if isinstance(error, _errors.Throttled) and wait > error.wait:
                # The refusal's wait is cut to 24 days.
                raise _errors.throttled(wait) from None
            raise


@dataclass(frozen=True)
class WeaverConfig:
    slots: int
    key_size: int
    value_size: int


class Weaver:
    def __init__(self, channel: Channel) -> None:
        self._call = channel.call

    def config(self) -> WeaverConfig:
        return WeaverConfig(*self._call(WeaverOp.GET_CONFIG))

    def write(self, slot: int, key: bytes, value: bytes) -> None:
        self._call(WeaverOp.WRITE, slot, key, value)

    def read(self, slot: int, key: bytes) -> bytes:
        return bytes(self._call(WeaverOp.READ, slot, key)[0])

    def throttle(self, slot: int) -> ThrottleState:
        """Costs no guess."""
        wait, failures = self._call(WeaverOp.GET_THROTTLE, slot)
        return ThrottleState(_errors.from_milliseconds(wait), failures)


@dataclass(frozen=True)
class CreatedKey:
    blob: bytes
    params: dict[Tag, Any]
    certificates: list[bytes]  # in DER, starting with the key's own

    @property
    def attestation(self) -> Attestation:
        return attestation_of(self.certificates)


def _created_key(reply: Any) -> CreatedKey:
    (blob, levels, chain), = reply
    return CreatedKey(
        blob, decode_characteristics(levels), [der for der, in chain])


class KeyMintOperation:
    """One use of a key. params has the nonce, if KeyMint chose one."""

    def __init__(self, channel: Channel, begun: Any) -> None:
        self._call = channel.call
        self.challenge = unsigned(begun[0])
        self.params = decode_params(begun[1])
        self._handle = begun[2]

    def update_aad(self, data: bytes, token: Optional[Token] = None) -> None:
        self._call(
            KeymintOp.UPDATE_AAD, self._handle, data, keymint_token(token), [])

    def update(self, data: bytes, token: Optional[Token] = None) -> bytes:
        output, = self._call(
            KeymintOp.UPDATE, self._handle, data, keymint_token(token), [])
        return bytes(output)

    def finish(
        self, data: Optional[bytes] = None, signature: Optional[bytes] = None,
        token: Optional[Token] = None, confirmation: Optional[bytes] = None,
    ) -> bytes:
        output, = self._call(
            KeymintOp.FINISH, self._handle, option(data), option(signature),
            keymint_token(token), [], option(confirmation))
        return bytes(output)

    def abort(self) -> None:
        self._call(KeymintOp.ABORT, self._handle)


class KeyMint:
    """Sends what it is given. Keystore is what adds dates and tokens."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._call = channel.call

    def generate_key(self, params: Params) -> CreatedKey:
        return _created_key(
            self._call(KeymintOp.GENERATE_KEY, encode_params(params), []))

    def import_key(
        self, params: Params, key_format: KeyFormat, data: bytes,
    ) -> CreatedKey:
        return _created_key(self._call(
            KeymintOp.IMPORT_KEY, encode_params(params), key_format, data, []))

    def upgrade_key(
        self, blob: bytes, params: Optional[Params] = None,
    ) -> bytes:
        """Returns the blob to use from now on, which may be the same."""
        new, = self._call(KeymintOp.UPGRADE_KEY, blob, encode_params(params))
        return bytes(new) or blob

    def delete_key(self, blob: bytes) -> None:
        self._call(KeymintOp.DELETE_KEY, blob)

    def begin(
        self, purpose: Purpose, blob: bytes, params: Optional[Params] = None,
        token: Optional[Token] = None,
    ) -> KeyMintOperation:
        begun, = self._call(
            KeymintOp.BEGIN, purpose, blob, encode_params(params),
            keymint_token(token))
        return KeyMintOperation(self._channel, begun)
