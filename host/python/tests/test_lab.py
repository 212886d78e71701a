from datetime import date, datetime, timedelta, timezone

import pytest

import swtee
from swtee.constants import (
    Algorithm, AuthenticatorType, BootState, Curve, Digest, ErrorCode, Purpose,
    SecurityLevel, Tag,
)

SHA256 = {Tag.DIGEST: Digest.SHA_2_256}
EC = {
    Tag.ALGORITHM: Algorithm.EC, Tag.EC_CURVE: Curve.P_256,
    Tag.PURPOSE: Purpose.SIGN, **SHA256,
}


@pytest.fixture
def phone(swtee_factory):
    device = swtee_factory(in_memory=True)
    device.lock.set(0, "1234")
    return device


def test_an_injected_failure_is_not_the_wrong_guess_before_it(phone):
    user = phone.gatekeeper.enroll(7, b"1234")
    with pytest.raises(swtee.WrongCredential):
        phone.gatekeeper.verify(7, user.handle, b"0000")
    phone.fail_call("gatekeeper", "verify", "GENERAL_FAILURE")
    with pytest.raises(swtee.Error, match="lab fault error") as refusal:
        phone.gatekeeper.verify(7, user.handle, b"1234")
    assert type(refusal.value) is swtee.Error


def test_the_status_says_whether_a_power_cut_has_struck(phone):
    phone.break_write("power-cut", 2)
    fault, = phone.status().faults
    assert (fault.fault, fault.nth, fault.armed) == ("power-cut", 2, True)
    with pytest.raises(swtee.Disconnected, match="power-cut --nth 2` struck"):
        phone.lock.unlock(0, "1234")
    fault, = phone.status().faults
    assert (fault.armed, fault.struck) == (False, 1)


def test_two_phones_share_an_account(swtee_factory, tmp_path):
    settings = f"[account]\nstore = '{tmp_path}'\nthreshold = 1"
    old, new = (swtee_factory(settings, in_memory=True) for _ in range(2))
    for device in old, new:
        device.lock.set(0, "1234")
    with pytest.raises(swtee.WrongCredential):
        old.lock.unlock(0, "0000")
    with pytest.raises(swtee.Throttled):
        new.lock.unlock(0, "1234")


def test_a_recovery_token_works_until_it_is_revoked(phone):
    token = phone.lock.new_recovery_token(0, "1234")
    phone.lock.recover(0, token, "5678")
    phone.lock.revoke_recovery_token(0, "5678")
    with pytest.raises(swtee.Error, match="recovery token"):
        phone.lock.recover(0, token, "0000")


def test_a_prompt_outlasts_a_wrong_finger_and_keys_know_their_state(phone):
    phone.fingers.enroll(0, "thumb", "1234")
    for alias, keep in ("strict", False), ("kept", True):
        phone.keystore.generate(0, alias, EC | phone.keystore.binding(
            0, AuthenticatorType.FINGERPRINT, keep_on_new_finger=keep))
    phone.fingers.enroll(0, "index", "1234")
    assert phone.keystore.state(0, "strict") == "lost"
    assert phone.keystore.state(0, "kept") == "ok"
    operation = phone.keystore.begin(0, "kept", Purpose.SIGN, SHA256)
    with phone.fingers.prompt(0, operation.challenge) as prompt:
        with pytest.raises(swtee.WrongCredential):
            phone.fingers.touch(0, "stranger")
        phone.fingers.touch(0, "index")
        assert prompt.wait().challenge == operation.challenge
    assert operation.finish(b"message")


def test_an_attestation_is_decoded():
    app = swtee.AppId({"com.example.pay": 128, "x" * 200: 1}, [b"s" * 32])
    with swtee.boot(in_memory=True, date=date(2019, 5, 1)) as phone:
        phone.reboot(set={"boot.state": "self-signed", "boot.locked": False})
        phone.advance(timedelta(seconds=1))
        made = phone.status().date
        attested = phone.keystore.generate(0, "k", EC | app.params() | {
            Tag.ATTESTATION_CHALLENGE: b"nonce", Tag.NO_AUTH_REQUIRED: True,
        }).attestation
        plain = phone.keystore.generate(0, "plain", EC)
    assert made == datetime(2019, 5, 1, 0, 0, 1, tzinfo=timezone.utc)
    assert attested.software[Tag.CREATION_DATETIME] == made.timestamp() * 1000
    assert (attested.challenge, attested.app) == (b"nonce", app)
    assert attested.security_level == SecurityLevel.TRUSTED_ENVIRONMENT
    assert attested.hardware[Tag.PURPOSE] == [Purpose.SIGN]
    assert attested.hardware[Tag.NO_AUTH_REQUIRED] is True
    root = attested.root_of_trust
    assert (root.state, root.locked) == (BootState.SELF_SIGNED, False)
    with pytest.raises(ValueError, match="ATTESTATION_CHALLENGE"):
        plain.attestation


def test_a_confirmation_is_for_one_message(phone):
    params = EC | {Tag.TRUSTED_CONFIRMATION_REQUIRED: True}
    phone.keystore.generate(0, "pay", params)
    phone.confirm(b"pay 5")
    operation = phone.keystore.begin(0, "pay", Purpose.SIGN, SHA256)
    assert operation.finish(b"pay 5")
    blob = phone.keymint.generate_key(params | {
        Tag.CERTIFICATE_NOT_BEFORE: 0, Tag.CERTIFICATE_NOT_AFTER: 1}).blob
    token = phone.confirm(b"pay 5")

    def sign(message):
        operation = phone.keymint.begin(Purpose.SIGN, blob, SHA256)
        return operation.finish(message, confirmation=token)

    assert sign(b"pay 5")
    with pytest.raises(swtee.KeyMintError) as refusal:
        sign(b"pay 500")
    assert refusal.value.code == ErrorCode.NO_USER_CONFIRMATION


@pytest.mark.parametrize("tag, value", [
    (Tag.ATTESTATION_CHALLENGE, "text"), (Tag.KEY_SIZE, "256"),
    (Tag.NO_AUTH_REQUIRED, 1), (Tag.AUTH_TIMEOUT, timedelta(seconds=5)),
    (Tag.KEY_SIZE, True), (Tag.KEY_SIZE, 2**32),
    (Tag.KEY_SIZE, -1), (Tag.PURPOSE, [Purpose.SIGN, None]),
])
def test_a_value_of_the_wrong_type_names_its_tag(phone, tag, value):
    with pytest.raises(TypeError, match=tag.name):
        phone.keystore.generate(0, "k", EC | {tag: value})
