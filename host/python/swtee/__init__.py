"""A client of swtee, Android's trusted execution environment in userspace.

Device() connects to a running device. Under pytest, the fixture swtee_device
boots a new one for each test. swtee.constants has the numbers of the wires.
"""

from ._device import Device
from ._errors import (
    Disconnected, Error, KeyLost, KeyMintError, Throttled, WrongCredential,
)

__all__ = [
    "Device", "Disconnected", "Error", "KeyLost", "KeyMintError", "Throttled",
    "WrongCredential",
]
