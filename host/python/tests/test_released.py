"""Each line of released.txt is a name or a call that must keep working.

At a release, run this file as a program to make that record again.
"""

import dataclasses
import enum
import importlib
import inspect
import pkgutil
from pathlib import Path

import swtee
from swtee import _plugin, constants

RECORD = Path(__file__).with_name("released.txt")


def parameters(path, function):
    """Lets a later release add a parameter only if that has a default."""
    required = []
    for i, p in enumerate(inspect.signature(function).parameters.values()):
        if p.kind is p.VAR_POSITIONAL:
            yield f"{path} takes more from position {i}"
            continue
        place = "by name" if p.kind is p.KEYWORD_ONLY else f"at position {i}"
        if p.default is p.empty:
            required.append(p.name)
            yield f"{path} takes {p.name} {place}"
        else:
            yield f"{path} takes {p.name} {place}, default {p.default!r}"
    yield f"{path} requires only ({', '.join(required)})"


def members(cls):
    name = cls.__name__
    if issubclass(cls, enum.Enum):
        for member, value in cls.__members__.items():
            yield f"{name}.{member} is {value.value}"
        return
    for base in cls.__mro__[1:-1]:
        if not base.__name__.startswith("_"):
            yield f"{name} is a kind of {base.__name__}"
    if dataclasses.is_dataclass(cls):
        for i, field in enumerate(dataclasses.fields(cls)):
            yield f"{name} has the field {field.name} at position {i}"
    for member, value in inspect.getmembers(cls, inspect.isfunction):
        made_by_users = member == "__init__" and name in swtee.__all__
        if made_by_users or not member.startswith("_"):
            yield from parameters(f"{name}.{member}", value)


def classes():
    """Users hold the clients and results too, although none is imported."""
    for module in pkgutil.iter_modules(swtee.__path__, "swtee."):
        if module.name in ("swtee._channel", "swtee._plugin"):
            continue
        for name, value in vars(importlib.import_module(module.name)).items():
            if (inspect.isclass(value) and not name.startswith("_")
                    and value.__module__ == module.name):
                yield value


def facts():
    for name in swtee.__all__:
        yield f"swtee has {getattr(swtee, name).__name__}"
    for cls in classes():
        if cls.__module__ == constants.__name__:
            yield f"swtee.constants has {cls.__name__}"
        yield from members(cls)
    for value in (swtee.Device("absent"), swtee.KeyMintError(-1),
                  swtee.WrongCredential(""), swtee.Throttled("")):
        for name, member in vars(value).items():
            if not name.startswith("_"):
                yield (f"{type(value).__name__}.{name}"
                       f" is a {type(member).__name__}")
    for name in vars(_plugin):
        if name.startswith("swtee_"):
            yield f"pytest has the fixture {name}"
    yield from parameters("pytest.mark.swtee", swtee.boot)


def test_no_released_name_is_gone():
    released = set(RECORD.read_text().splitlines())
    assert released and sorted(released - set(facts())) == []


if __name__ == "__main__":
    RECORD.write_text("".join(f"{fact}\n" for fact in facts()))
