import pytest
from cddl import Schema

import swtee
from swtee.constants import ErrorCode, Tag

NOT_CALLED = [
    ("control", "control-stop-call"),
    ("strongbox", "keymint-signCertificates-call"),  # only the TEE has it
]


def sockets(device):
    return sorted(path.stem for path in (device.state / "run").iterdir())


@pytest.mark.swtee("[strongbox]")
def test_every_socket_has_a_schema_that_stands_alone(swtee_device):
    assert {"control", "strongbox", "keystore"} < set(sockets(swtee_device))
    for service in sockets(swtee_device):
        part = Schema(service)
        assert next(iter(part.rules)) == f"{service}-message"
        assert part.undefined(list(part.rules.values())) == set()


@pytest.mark.swtee("[strongbox]")
def test_the_device_understands_every_call_of_the_schema(swtee_device, schema):
    for service in sockets(swtee_device):
        wire = service.replace("strongbox", "keymint")
        for call in schema.rules[f"{wire}-request"]:
            if (service, call["Value"]) in NOT_CALLED:
                continue
            op, fields = schema.simplest(call)
            try:
                swtee_device.call(service, op, *fields)
            except swtee.Error as error:
                assert error.kind not in (
                    "ipc.malformed", "ipc.unknown_op", "ipc.closed",
                    "ENCODING_ERROR"), call


def test_the_schema_has_every_op_that_an_app_serves(swtee_device, schema):
    # No socket takes these: only the device's own services may send them.
    private = {"getSid", "listSlots", "eraseSlot", "listProtectorKeys"}
    for service in set(sockets(swtee_device)) - {"control"}:
        code = {"gatekeeper": -1, "weaver": 1, "keymint": -1}.get(
            service, "ipc.busy")
        with pytest.raises(swtee.Error) as refusal:
            swtee_device.fail_call(service, "none", code)
        for op in refusal.value.hint.removeprefix("it has ").split(", "):
            assert op in private or f"{service}-op-{op}" in schema.rules


@pytest.mark.parametrize("rule, value, allowed", [
    ("weaver-request", [2, [0, b"key"]], True),
    ("weaver-request", [2, [0, "key"]], False),
    ("weaver-request", [2, [2**31, b"key"]], False),
    ("weaver-request", [2, [0]], False),
    ("weaver-request", [9, []], False),
    ("keymint-param", [int(Tag.ALGORITHM), 3], True),
    ("keymint-param", [int(Tag.ALGORITHM), 5], False),
    ("keymint-param", [2, 3], False),
    ("keymint-reply", [int(ErrorCode.SECURE_HW_BUSY), []], True),
    ("keystore-reply", [1, [["", "cause", ""], 0, []]], True),
    ("keystore-reply", [1, ["", "cause", ""]], False),
])
def test_the_check_tells_right_from_wrong(schema, rule, value, allowed):
    assert schema.allows(rule, value) == allowed
