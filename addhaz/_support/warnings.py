"""Warning classes, so that users can filter them."""

from __future__ import annotations

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

from statsmodels.tools import sm_exceptions


class ConvergenceWarning(sm_exceptions.ConvergenceWarning):
    """A fit, or some of its refits, did not reach a solution."""


class NegativeHazardWarning(UserWarning):
    """The fitted hazard is negative over part of the follow-up."""


class DataWarning(UserWarning):
    """The data can be fitted, but may not mean what was intended."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line however deep in the package the call is."""
    level = 2
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_globals.get("__name__", "").startswith("addhaz."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


class _Thread(threading.local):
    """The open ``withheld`` blocks of one thread: the categories of each, and those it has met."""

    def __init__(self) -> None:
        self.blocks: list[tuple[tuple[type[Warning], ...], set[str]]] = []


class _ByThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        for categories, met in reversed(_thread.blocks):
            if issubclass(category, categories):
                met.add(category.__name__)
                return True
        return False


class _Withheld(Warning, metaclass=_ByThread):
    """As a filter's category, it matches whatever the thread that warns is withholding."""


_thread, _lock, _saved_filters = _Thread(), threading.Lock(), ExitStack()
_FILTER = ("ignore", None, _Withheld, None, 0)
_open_blocks = 0


@contextmanager
def withheld(*categories: type[Warning]) -> Iterator[set[str]]:
    """Silence these categories in this thread alone, and collect the names of those that occur.

    The filters belong to the whole process, so threads that each used ``catch_warnings`` would
    restore one another's. Here one filter serves every thread: the first block to open saves the
    filters, and the last to close restores them.
    """
    global _open_blocks
    with _lock:
        if not _open_blocks:
            _saved_filters.enter_context(warnings.catch_warnings())
            warnings.simplefilter("ignore", _Withheld)
        elif warnings.filters[:1] != [_FILTER]:
            # simplefilter would take it out for a moment, while other threads rely on it.
            warnings.filters.insert(0, _FILTER)  # type: ignore[attr-defined]
        _open_blocks += 1
    met: set[str] = set()
    _thread.blocks.append((categories, met))
    try:
        yield met
    finally:
        _thread.blocks.pop()
        with _lock:
            _open_blocks -= 1
            if not _open_blocks:
                _saved_filters.close()


def noted(message: str) -> list[str]:
    """Warn of something in the data, and return it as a note for the summary."""
    warn(message, DataWarning)
    return [message]
