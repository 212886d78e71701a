"""A client of swtee, Android's trusted execution environment in userspace.

Device() connects to a running device, and boot() makes a throwaway one. Under
pytest, the fixture swtee_device boots a new one for each test, and
swtee_factory any number. swtee.constants has the numbers of the wires.
"""

from ._attestation import AppId
from ._boot import boot
from ._device import Device
from ._errors import (
    Disconnected, Error, KeyLost, KeyMintError, Throttled, WrongCredential,
)

__all__ = [
    "AppId", "Device", "Disconnected", "Error", "KeyLost", "KeyMintError",
    "Throttled", "WrongCredential", "boot",
]
