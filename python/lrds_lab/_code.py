"""What ties a checkpoint to its function: a digest of the user's code that the function can reach."""

import functools
import hashlib
import sysconfig
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

# No more objects than this are looked into, the nearest first.
MOST_OBJECTS = 20_000


def code_digests(roots: Iterable[object]) -> dict[str, bytes]:
    """By the functions' names. Comments, docstrings and the numbers of lines do not count."""
    # The objects are held, so that no two have one `id`.
    seen: dict[int, object] = {}
    waiting, found = deque(roots), dict[str, set[str]]()
    while waiting and len(seen) < MOST_OBJECTS:
        value = waiting.popleft()
        if id(value) in seen:
            continue
        seen[id(value)] = value
        if isinstance(value, FunctionType) and not is_library(value.__code__.co_filename):
            code, doc = value.__code__, value.__doc__
            defaults = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
            numbers = [own for own in defaults if isinstance(own, int | float)]
            found.setdefault(code.co_qualname, set()).add(f"{spelt(code, doc)}{numbers}")
            waiting += named_by(value)
        waiting += parts(value)
    return {
        name: hashlib.blake2b("".join(sorted(texts)).encode(), digest_size=16).digest()
        for name, texts in found.items()
    }


@functools.cache
def is_library(file: str) -> bool:
    is_standard = file.startswith((sysconfig.get_path("stdlib"), "<frozen"))
    return is_standard or "site-packages" in file or "dist-packages" in file


def spelt(value: object, doc: str | None) -> str:
    if isinstance(value, CodeType):
        constants = [spelt(own, None) for own in value.co_consts if doc is None or own != doc]
        return f"{value.co_code.hex()}{value.co_names}{constants}"
    # A set's order differs from one process to the next.
    return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)


def names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from names_in(inner)


def named_by(function: FunctionType) -> list[object]:
    """The globals that it names, and what it names in any modules among them."""
    names = list(names_in(function.__code__))
    named = [function.__globals__.get(name) for name in names]
    modules = [vars(own) for own in named if isinstance(own, ModuleType)]
    members = [module.get(name) for module in modules for name in names]
    return named + [own for own in members if isinstance(own, FunctionType)]


def parts(value: Any) -> list[object]:
    """What a call of it, or of its methods, may call. No code of its own is run to find them."""
    if isinstance(value, ModuleType):
        return []
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, type):
        return [*vars(value).values(), *value.__bases__]
    if isinstance(value, list | tuple | dict):
        return [
            own for own in (value.values() if isinstance(value, dict) else value) if callable(own)
        ]
    found: list[object] = [type(value)]
    with suppress(AttributeError):
        found += object.__getattribute__(value, "__dict__").values()
    if isinstance(value, FunctionType):
        found += [value.__defaults__, value.__kwdefaults__]
        for cell in value.__closure__ or ():
            with suppress(ValueError):
                found.append(cell.cell_contents)
    return found
