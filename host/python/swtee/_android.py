"""Clients of the lock screen, keystore and the fingerprint service."""

from contextlib import closing
from dataclasses import astuple, dataclass, field
from datetime import timedelta
from typing import Any, Optional, Union

from ._attestation import Attestation, attestation_of
from ._channel import Channel
from ._errors import Error, from_nanoseconds
from ._values import (
    Params, Token, decode_characteristics, decode_params, decode_token,
    encode_params,
)
from .constants import (
    AuthenticatorType, CredentialType, FingerprintdOp, KeyFormat, KeystoreOp,
    LocksettingsOp, Purpose, Tag,
)

Secret = Union[str, bytes]

_USERS_OWN_TYPE = 0
_MAX_PIECE = 1 << 20


def _bytes(secret: Secret) -> bytes:
    if not isinstance(secret, (str, bytes, bytearray)):
        raise TypeError(f"a secret is str or bytes, not {type(secret)}")
    return secret.encode() if isinstance(secret, str) else secret


def _credential(secret: Secret, kind: int = _USERS_OWN_TYPE) -> list[Any]:
    return [kind, _bytes(secret)]


@dataclass(frozen=True)
class Unlocked:
    storage_key: bytes = field(repr=False)
    token: Token


@dataclass(frozen=True)
class LockStatus:
    type: CredentialType
    locked: bool
    sid: int
    failures: int
    wait: timedelta  # the longer of the device's and the account's


class LockScreen:
    def __init__(self, channel: Channel) -> None:
        self._call = channel.call

    def set(
        self, user: int, secret: Secret,
        type: CredentialType = CredentialType.PIN,
    ) -> None:
        """Gives a user a first credential."""
        self._call(
            LocksettingsOp.SET_CREDENTIAL, user, _credential(secret, type),
            False)

    def unlock(
        self, user: int, secret: Secret, challenge: int = 0,
    ) -> Unlocked:
        key, token = self._call(
            LocksettingsOp.UNLOCK, user, _credential(secret), challenge)
        return Unlocked(key, decode_token(token))

    def change(
        self, user: int, current: Secret, secret: Secret,
        type: CredentialType = CredentialType.PIN,
    ) -> None:
        self._call(
            LocksettingsOp.CHANGE_CREDENTIAL, user, _credential(current),
            _credential(secret, type))

    def clear(self, user: int, current: Secret) -> None:
        """Removes the credential, the fingers and the bound keys."""
        self._call(LocksettingsOp.CLEAR_CREDENTIAL, user, _credential(current))

    def new_recovery_token(self, user: int, current: Secret) -> str:
        """Ends any earlier token."""
        return str(self._call(
            LocksettingsOp.REPLACE_RECOVERY_TOKEN, user, _credential(current),
            False))

    def revoke_recovery_token(self, user: int, current: Secret) -> None:
        self._call(
            LocksettingsOp.REPLACE_RECOVERY_TOKEN, user, _credential(current),
            True)

    def recover(
        self, user: int, token: str, secret: Secret,
        type: CredentialType = CredentialType.PIN,
    ) -> None:
        """Replaces a forgotten credential, and keeps the user's keys."""
        self._call(
            LocksettingsOp.RECOVER, user, _bytes(token),
            _credential(secret, type))

    def lock(self, user: int) -> None:
        self._call(LocksettingsOp.LOCK, user)

    def status(self, user: int) -> LockStatus:
        """Costs no guess."""
        kind, locked, _, _, sid, failures, wait, account_wait = self._call(
            LocksettingsOp.GET_STATUS, user)
        return LockStatus(
            CredentialType(kind), locked, sid, failures,
            from_nanoseconds(max(wait, account_wait)))


@dataclass(frozen=True)
class Key:
    alias: str
    params: dict[Tag, Any]
    certificates: list[bytes]  # in DER, starting with the key's own
    lost: bool

    @property
    def attestation(self) -> Attestation:
        return attestation_of(self.certificates)


def _key(reply: Any) -> Key:
    alias, levels, chain, _, lost = reply
    return Key(
        alias, decode_characteristics(levels), [der for der, in chain], lost)


class Operation:
    """One use of a key. params has the nonce, if KeyMint chose one."""

    def __init__(self, channel: Channel, begun: Any) -> None:
        self._call = channel.call
        self._id = begun[0]
        self.challenge: int = begun[1]
        self.params = decode_params(begun[2])

    def update_aad(self, data: bytes) -> None:
        for piece in _pieces(data):
            self._call(KeystoreOp.UPDATE_AAD, self._id, piece)

    def update(self, data: bytes) -> bytes:
        return b"".join(
            self._call(KeystoreOp.UPDATE, self._id, piece)
            for piece in _pieces(data))

    def finish(self, data: bytes = b"", signature: bytes = b"") -> bytes:
        output = self.update(data[:-_MAX_PIECE])
        rest: bytes = self._call(
            KeystoreOp.FINISH, self._id, data[-_MAX_PIECE:], signature)
        return output + rest

    def abort(self) -> None:
        self._call(KeystoreOp.ABORT, self._id)


def _pieces(data: bytes) -> list[bytes]:
    return [data[i:i + _MAX_PIECE] for i in range(0, len(data), _MAX_PIECE)]


class Keystore:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._call = channel.call

    def generate(
        self, user: int, alias: str, params: Params, strongbox: bool = False,
    ) -> Key:
        return self._create(user, alias, params, [], strongbox)

    def import_key(
        self, user: int, alias: str, params: Params, key_format: KeyFormat,
        data: bytes, strongbox: bool = False,
    ) -> Key:
        material = [[key_format, data]]
        return self._create(user, alias, params, material, strongbox)

    def _create(
        self, user: int, alias: str, params: Params, material: list[Any],
        strongbox: bool,
    ) -> Key:
        op = KeystoreOp.CREATE_KEY
        if strongbox:
            op = KeystoreOp.CREATE_STRONG_BOX_KEY
        return _key(self._call(
            op, [user, alias, False], encode_params(params), material))

    def binding(
        self, user: int, types: int = AuthenticatorType.PASSWORD,
        timeout: Optional[timedelta] = None, keep_on_new_finger: bool = False,
    ) -> dict[Tag, Any]:
        """Returns the parameters of a key that needs authentication.

        It works for timeout afterwards, or without one for one operation.
        """
        sid = self._call(KeystoreOp.GET_BINDING, user, types)
        if keep_on_new_finger:
            sid = self._call(
                KeystoreOp.GET_BINDING, user, AuthenticatorType.PASSWORD)
        params = {Tag.USER_SECURE_ID: sid, Tag.USER_AUTH_TYPE: types}
        if timeout:
            seconds, rest = divmod(timeout, timedelta(seconds=1))
            if rest or seconds < 0:
                raise ValueError(f"a timeout is whole seconds, not {timeout}")
            params[Tag.AUTH_TIMEOUT] = seconds
        return params

    def get(self, user: int, alias: str) -> Key:
        return _key(self._call(KeystoreOp.GET_KEY, [user, alias, False]))

    def state(self, user: int, alias: str) -> str:
        """Says whether a key would work: "ok", "lost", "expired" and so on."""
        return str(self._call(KeystoreOp.GET_KEY_STATE, [user, alias, False]))

    def aliases(self, user: int) -> list[str]:
        return list(self._call(KeystoreOp.LIST_KEYS, user))

    def delete(self, user: int, alias: str) -> None:
        self._call(KeystoreOp.DELETE_KEY, [user, alias, False])

    def begin(
        self, user: int, alias: str, purpose: Purpose,
        params: Optional[Params] = None,
    ) -> Operation:
        return Operation(self._channel, self._call(
            KeystoreOp.BEGIN, [user, alias, False], purpose,
            encode_params(params)))


class Prompt:
    """A request for a finger. It takes the user's touches until it ends."""

    def __init__(self, channel: Channel, user: int, challenge: int) -> None:
        self._channel = channel
        self._id = channel.call(FingerprintdOp.AUTHENTICATE, user, challenge)

    def __enter__(self) -> "Prompt":
        return self

    def __exit__(self, *exception: object) -> None:
        self.cancel()

    def wait(self) -> Token:
        """Returns once a finger has matched; raises at a lockout or cancel."""
        with closing(self._channel.another()) as waiter:
            return decode_token(waiter.call(FingerprintdOp.AWAIT, self._id))

    def cancel(self) -> None:
        """Is harmless after the end."""
        try:
            self._channel.call(FingerprintdOp.CANCEL, self._id)
        except Error:
            pass  # a reboot has ended it


class Fingers:
    def __init__(self, channel: Channel, lock: LockScreen) -> None:
        self._channel = channel
        self._call = channel.call
        self._lock = lock

    def enroll(self, user: int, finger: str, credential: Secret) -> None:
        """Adds a finger. Keys that are bound to the earlier set are lost."""
        challenge = self._call(FingerprintdOp.GENERATE_CHALLENGE, user)
        token = self._lock.unlock(user, credential, challenge).token
        self._call(FingerprintdOp.ENROLL, user, finger, astuple(token))

    def touch(self, user: int, finger: str, challenge: int = 0) -> Token:
        """Puts a finger on the sensor, for an operation's challenge if any."""
        if not challenge:
            return decode_token(self._call(FingerprintdOp.TOUCH, user, finger))
        with self.prompt(user, challenge):
            return self.touch(user, finger)

    def prompt(self, user: int, challenge: int = 0) -> Prompt:
        """Opens a prompt, in place of any that the user has open."""
        return Prompt(self._channel, user, challenge)

    def names(self, user: int) -> list[str]:
        return list(self._call(FingerprintdOp.LIST, user)[0])

    def remove(self, user: int, finger: str) -> None:
        self._call(FingerprintdOp.REMOVE, user, finger)
