import cbor2
import pytest
from cddl import Schema

from swtee._channel import Channel

pytest_plugins = ["pytester"]


@pytest.fixture(scope="session")
def schema():
    return Schema()


@pytest.fixture(autouse=True)
def traffic_keeps_to_the_schema(schema, monkeypatch):
    """Holds every message of every test against the schema."""
    exchange = Channel.exchange

    def checked(channel, request):
        service = channel._service.replace("strongbox", "keymint")
        assert schema.allows(f"{service}-request", cbor2.loads(request))
        reply = exchange(channel, request)
        assert schema.allows(f"{service}-reply", cbor2.loads(reply))
        return reply

    monkeypatch.setattr(Channel, "exchange", checked)
