"""docs/getting-started.md, step by step."""

import subprocess
from datetime import timedelta

import pytest

import swtee
from swtee.constants import Algorithm, Curve, Digest, ErrorCode, Purpose, Tag

MINUTE = timedelta(minutes=1)
SHA256 = {Tag.DIGEST: Digest.SHA_2_256}


@pytest.fixture
def served(tmp_path):
    # The path is too long for a socket's address.
    state = tmp_path / ("long" * 30)
    serve = subprocess.Popen(
        ["swtee", "serve", "--state", state, "--lab", "--clock", "manual"])
    try:
        with swtee.Device(state) as device:
            device.wait()
            yield device
            device.stop()
        assert serve.wait(timeout=60) == 0
    finally:
        serve.kill()


def a_first_device(device, folder):
    device.lock.set(0, "1234")
    assert device.lock.status(0).locked
    key = device.keystore.generate(0, "release", {
        Tag.ALGORITHM: Algorithm.EC, Tag.EC_CURVE: Curve.P_256,
        Tag.PURPOSE: Purpose.SIGN, **SHA256,
        **device.keystore.binding(0, timeout=MINUTE)})
    with pytest.raises(swtee.KeyMintError, match="within the last 1m") as no:
        device.keystore.begin(0, "release", Purpose.SIGN, SHA256)
    assert no.value.code == ErrorCode.KEY_USER_NOT_AUTHENTICATED
    assert no.value.hint

    device.lock.unlock(0, "1234")
    signing = device.keystore.begin(0, "release", Purpose.SIGN, SHA256)
    (folder / "note.sig").write_bytes(signing.finish(b"hello\n"))
    (folder / "release.pub").write_bytes(subprocess.check_output(
        "openssl x509 -inform der -pubkey -noout".split(),
        input=key.certificates[0]))
    assert subprocess.check_output(
        "openssl dgst -sha256 -verify release.pub -signature note.sig".split(),
        input=b"hello\n", cwd=folder) == b"Verified OK\n"


def guess_wrong(device):
    for pin in "0000", "1111", "2222", "3333", "4444":
        with pytest.raises(swtee.WrongCredential) as wrong:
            device.lock.unlock(0, pin)
    assert wrong.value.wait == MINUTE
    device.advance(timedelta(seconds=45))
    with pytest.raises(swtee.Throttled) as refusal:
        device.lock.unlock(0, "1234")
    assert refusal.value.wait == timedelta(seconds=15)
    device.reboot()
    with pytest.raises(swtee.Throttled) as refusal:
        device.lock.unlock(0, "1234")
    assert refusal.value.wait == MINUTE
    assert device.lock.status(0).failures == 5
    device.advance(MINUTE)
    device.lock.unlock(0, "1234")


def break_something(device):
    device.break_write("fail", nth=2)
    with device.trace() as lines, pytest.raises(swtee.Error):
        device.lock.unlock(0, "1234")
    assert any(
        "locksettings → weaver read FAILED: clearing the failure count" in line
        for line in lines), lines
    device.lock.unlock(0, "1234")
    assert not device.lock.status(0).locked


def test_the_tour(served, tmp_path):
    a_first_device(served, tmp_path)
    guess_wrong(served)
    break_something(served)


def test_a_suite_finds_its_device_by_swtee_state(swtee_device, monkeypatch):
    monkeypatch.setenv("SWTEE_STATE", str(swtee_device.state))
    with swtee.Device() as device:
        assert device.weaver.config().slots == 64
    report = subprocess.check_output(
        "swtee conform --filter weaver/throttle".split(), text=True)
    assert " 0 failed, 0 skipped" in report
