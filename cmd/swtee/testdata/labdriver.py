"""Takes the rounds of labrandom_test.go through the Python client."""

import json
import sys
from datetime import timedelta

import swtee
from swtee.constants import Digest, Purpose, Tag

device = swtee.Device(sys.argv[1])
secret = sys.argv[2].encode()
handle = (device.state / "host/handles/7").read_bytes()


def change(setting):
    key, value = setting.split("=")
    device.reboot(set={key: json.loads(value)})


def sign():
    params = {Tag.DIGEST: Digest.SHA_2_256}
    device.keystore.begin(0, "k", Purpose.SIGN, params).finish()


STEPS = {
    "crash": device.crash, "reboot": device.reboot, "restore": device.restore,
    "advance": lambda: device.advance(timedelta(hours=1)),
    "clear": device.clear_faults, "set": change, "error": device.fail_call,
    "write": device.break_write,
    "weaver": lambda: device.weaver.read(9, secret),
    "gatekeeper": lambda: device.gatekeeper.verify(7, handle, secret),
    "unlock": lambda: device.lock.unlock(0, "1234"), "sign": sign,
}


def take(name, *args):
    try:
        STEPS[name](*args)
    except swtee.Error as error:
        return repr(error)
    return ""


for line in sys.stdin:
    print(json.dumps([take(*step) for step in json.loads(line)]), flush=True)
