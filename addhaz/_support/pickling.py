"""Pickle a class by its public name, so that the module which defines it is free to move."""

from __future__ import annotations

import copyreg
import pkgutil
from typing import Any


class Public(type):
    """The metaclass of the public classes that users save."""


def public_name(kind: type) -> str | None:
    """Return the class as ``pkgutil.resolve_name`` finds it; None for one of the user's."""
    library, *folders = kind.__module__.split(".")
    if library != "addhaz":
        return None
    exported = kind.__name__ in pkgutil.resolve_name(library).__all__
    return f"{library if exported else f'{library}.{folders[0]}'}:{kind.__name__}"


def _reduce(kind: type) -> Any:
    name = public_name(kind)
    return kind.__qualname__ if name is None else (pkgutil.resolve_name, (name,))


copyreg.pickle(Public, _reduce)
