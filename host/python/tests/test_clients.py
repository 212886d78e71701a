import hashlib
import hmac
from datetime import timedelta

import pytest

import swtee
from swtee.constants import (
    Algorithm, AuthenticatorType, BlockMode, CredentialType, Digest, ErrorCode,
    KeyFormat, MLDSAVariant, Padding, Purpose, Tag,
)

SECRET = bytes(range(32))
HMAC = {
    Tag.ALGORITHM: Algorithm.HMAC, Tag.DIGEST: Digest.SHA_2_256,
    Tag.PURPOSE: [Purpose.SIGN, Purpose.VERIFY], Tag.MIN_MAC_LENGTH: 256,
}
MAC = {Tag.DIGEST: Digest.SHA_2_256, Tag.MAC_LENGTH: 256}
GCM = {Tag.BLOCK_MODE: BlockMode.GCM, Tag.PADDING: Padding.NONE}
AES = {
    Tag.ALGORITHM: Algorithm.AES, Tag.KEY_SIZE: 256, Tag.MIN_MAC_LENGTH: 128,
    Tag.PURPOSE: [Purpose.ENCRYPT, Purpose.DECRYPT],
    Tag.NO_AUTH_REQUIRED: True, **GCM,
}


def mac_of(data):
    return hmac.digest(SECRET, data, hashlib.sha256)


def test_gatekeepers_token_opens_a_keymint_key(swtee_device):
    gatekeeper, keymint = swtee_device.gatekeeper, swtee_device.keymint
    user = gatekeeper.enroll(0, b"1234")
    while user.sid < 2**63:  # only such a SID is negative on the wire
        user = gatekeeper.enroll(0, b"1234")
    key = keymint.import_key({
        **HMAC, Tag.USER_SECURE_ID: user.sid,
        Tag.USER_AUTH_TYPE: AuthenticatorType.PASSWORD}, KeyFormat.RAW, SECRET)
    assert key.params[Tag.USER_SECURE_ID] == [user.sid]
    with pytest.raises(swtee.KeyMintError) as refusal:
        keymint.begin(Purpose.SIGN, key.blob, MAC).finish(b"hello")
    assert refusal.value.code == ErrorCode.KEY_USER_NOT_AUTHENTICATED

    changed = gatekeeper.reenroll(0, user.handle, b"1234", b"5678")
    signing = keymint.begin(Purpose.SIGN, key.blob, MAC)
    token = gatekeeper.verify(0, changed.handle, b"5678", signing.challenge)
    signing.update(b"hel", token)
    assert signing.finish(b"lo", token=token) == mac_of(b"hello")


@pytest.mark.swtee('[gatekeeper]\nwaits = ["0s", "100d", "forever"]')
def test_gatekeeper_tells_wrong_from_throttled_from_broken(swtee_device):
    gatekeeper = swtee_device.gatekeeper
    handle = gatekeeper.enroll(0, b"1234").handle
    swtee_device.break_write("fail")
    with pytest.raises(swtee.Error, match="GENERAL_FAILURE.*storage") as fault:
        gatekeeper.verify(0, handle, b"1234")
    assert type(fault.value) is swtee.Error
    gatekeeper.verify(0, handle, b"1234")

    for wait in timedelta(0), timedelta(days=100):
        with pytest.raises(swtee.WrongCredential) as wrong:
            gatekeeper.verify(0, handle, b"0000")
        assert wrong.value.wait == wait
    with pytest.raises(swtee.Throttled) as refusal:
        gatekeeper.verify(0, handle, b"1234")
    assert refusal.value.wait == timedelta(days=100)
    swtee_device.advance(timedelta(days=100))
    with pytest.raises(swtee.WrongCredential):
        gatekeeper.verify(0, handle, b"0000")
    assert gatekeeper.throttle(0).wait == timedelta.max
    gatekeeper.delete_user(0)
    with pytest.raises(swtee.Error, match="GENERAL_FAILURE"):
        gatekeeper.throttle(0)
    gatekeeper.delete_all_users()


def test_weaver_keeps_its_count_through_a_crash(swtee_device):
    weaver = swtee_device.weaver
    weaver.write(3, b"k" * 16, b"v" * 16)
    assert weaver.read(3, b"k" * 16) == b"v" * 16
    for _ in range(5):
        with pytest.raises(swtee.WrongCredential):
            weaver.read(3, b"x" * 16)
    swtee_device.crash("weaver")
    swtee_device.reboot()
    with pytest.raises(swtee.Throttled):
        weaver.read(3, b"k" * 16)
    assert weaver.throttle(3).failures == 5
    with pytest.raises(swtee.Error, match="FAILED"):
        weaver.read(3, b"k" * 10_000_000)
    assert weaver.config().key_size == 16


def test_keymint_encrypts_and_upgrades(swtee_device):
    keymint = swtee_device.keymint
    blob = keymint.generate_key(AES).blob
    assert keymint.upgrade_key(blob) == blob
    sealing = keymint.begin(
        Purpose.ENCRYPT, blob, {**GCM, Tag.MAC_LENGTH: 128})
    sealing.update_aad(b"label")
    sealed = sealing.finish(b"hello")

    swtee_device.reboot(settings="[boot]\nos_patch_level = 202601")
    params = {**GCM, Tag.MAC_LENGTH: 128, **sealing.params}
    with pytest.raises(swtee.KeyMintError, match="KEY_REQUIRES_UPGRADE"):
        keymint.begin(Purpose.DECRYPT, blob, params)
    blob = keymint.upgrade_key(blob)
    keymint.begin(Purpose.DECRYPT, blob, params).abort()
    opening = keymint.begin(Purpose.DECRYPT, blob, params)
    opening.update_aad(b"label")
    assert opening.finish(sealed) == b"hello"
    keymint.delete_key(blob)


def test_a_finger_authorizes_one_operation_of_any_size(swtee_device):
    keystore, fingers = swtee_device.keystore, swtee_device.fingers
    swtee_device.lock.set(0, "pässword", CredentialType.PASSWORD)
    swtee_device.lock.change(0, "pässword", b"1234")
    fingers.enroll(0, "thumb", "1234")
    assert fingers.names(0) == ["thumb"]
    binding = keystore.binding(0, AuthenticatorType.FINGERPRINT)
    keystore.import_key(0, "pay", {**HMAC, **binding}, KeyFormat.RAW, SECRET)

    signing = keystore.begin(0, "pay", Purpose.SIGN, MAC)
    with pytest.raises(swtee.WrongCredential):
        fingers.touch(0, "toe", signing.challenge)
    fingers.touch(0, "thumb", signing.challenge)
    assert signing.finish(bytes(2_500_000)) == mac_of(bytes(2_500_000))

    fingers.remove(0, "thumb")
    assert keystore.get(0, "pay").lost
    keystore.delete(0, "pay")
    with pytest.raises(swtee.Error) as refusal:
        keystore.get(0, "pay")
    assert refusal.value.kind == "keystore.not_found"


def test_snapshots_and_faults(swtee_device):
    swtee_device.snapshot("empty")
    swtee_device.keystore.generate(0, "key", AES)
    swtee_device.snapshot()
    swtee_device.expire_counter()
    swtee_device.restore("empty")
    assert swtee_device.keystore.aliases(0) == []
    swtee_device.delete_snapshot("empty")
    assert swtee_device.snapshots() == ["default"]

    swtee_device.slow("keymint", timedelta(minutes=1))
    swtee_device.fail_call("keymint", "generateKey", ErrorCode.SECURE_HW_BUSY)
    swtee_device.clear_faults()
    swtee_device.keymint.generate_key(AES)


def test_no_device_is_an_error_that_names_the_socket(tmp_path):
    device = swtee.Device(tmp_path)
    with pytest.raises(swtee.Disconnected, match="run/weaver.sock"):
        device.weaver.config()
    with pytest.raises(swtee.Error, match="not ready"):
        device.wait(timedelta(milliseconds=30))


def test_keymint_5_signs_with_ml_dsa(swtee_device):
    swtee_device.reboot(settings="boot.keymint_version = 5")
    use = {Tag.DIGEST: Digest.NONE}
    swtee_device.keystore.generate(0, "pq", {
        Tag.ALGORITHM: Algorithm.ML_DSA, Tag.PURPOSE: Purpose.SIGN,
        Tag.ML_DSA_VARIANT: MLDSAVariant.ML_DSA_65,
        Tag.NO_AUTH_REQUIRED: True, **use})
    signing = swtee_device.keystore.begin(0, "pq", Purpose.SIGN, use)
    assert len(signing.finish(b"hello")) == 3309
