"""Fingerprints that tell whether stored rows came from the same study."""

import hashlib
import inspect
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from trialsim.core.design import Design
from trialsim.core.settings import plain


def digest(content: str | bytes) -> str:
    """A short, stable fingerprint."""
    content = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(content).hexdigest()[:16]


def code_digest(design: type[Design], helpers: list[ModuleType]) -> str:
    """A fingerprint of a user's design: its files, its code and the values that the code reads."""
    own = [cls for cls in design.__mro__ if issubclass(cls, Design)]
    own = [cls for cls in own if not cls.__module__.startswith("trialsim.")]
    if not own:
        return ""
    parts: list[str] = []
    sources: list[Any] = [*own, *helpers]
    for source in sources:
        with suppress(OSError, TypeError):  # A notebook's classes have no file.
            parts.append(digest(Path(inspect.getfile(source)).read_bytes()))
    for cls in own:
        for name, member in vars(cls).items():
            if not name.startswith(("__", "_abc", "model_")):
                parts += _traits(getattr(member, "fget", member), cls.__module__, set())
    return digest(repr(sorted(parts)))


def _traits(value: Any, module: str, seen: set[int]) -> Iterator[str]:
    if isinstance(value, FunctionType):
        if value.__module__ == module and id(value) not in seen:
            seen.add(id(value))
            yield from _traits(value.__code__, module, seen)
            read = inspect.getclosurevars(value)
            for name, used in (*read.nonlocals.items(), *read.globals.items()):
                yield from (name + trait for trait in _traits(used, module, seen))
    elif isinstance(value, CodeType):
        constants = [trait for each in value.co_consts for trait in _traits(each, module, seen)]
        yield repr((value.co_code, value.co_names, constants))
    elif not callable(value) and not isinstance(value, ModuleType):
        # Sets print in an order, and plain objects with an address, that differ from run to run.
        is_set = isinstance(value, set | frozenset)
        text = repr(sorted(map(repr, value)) if is_set else plain(value))
        yield type(value).__name__ if " at 0x" in text else text
