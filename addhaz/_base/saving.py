"""The saved form of models and results.

A pickle names the public class and holds a dict of plain data: built-in containers, text,
numbers and numpy arrays. Nothing private is named in it, so internals are free to change.
A change to the keys or their meaning needs a new FORMAT, and a step in ``upgraded``.
"""

from __future__ import annotations

import os
import pickle
from typing import Any

from .._files import write_atomically

FORMAT = 2


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """Return a saved state in today's format."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This was saved in format {state['format']} by a later addhaz; this one reads "
            f"formats up to {FORMAT}. Upgrade addhaz."
        )
    return _from_format_1(state) if state["format"] == 1 else state


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Measure every covariate from 0, which format 1 took for granted.

    The state is that of a model, or that of results, whose model is upgraded in its turn.
    """
    if coding := state.get("sample", {}).get("coding"):
        for factor in coding["factors"].values():
            factor["origin"] = 0.0
    if fitted := state.get("record", {}).get("fitted"):
        for transition in fitted["transitions"]:
            transition["origins"] = [[0.0] * transition["n_prop"] for _ in transition["baselines"]]
    return {**state, "format": 2}


def save(results: Any, target: Any) -> None:
    """Write to a path, atomically, or to an open binary file."""
    content = pickle.dumps(results, protocol=4)
    if hasattr(target, "write"):
        target.write(content)
    else:
        write_atomically(target, content)


def load(source: Any, kind: type) -> Any:
    """Read an object of the given kind from a path or an open binary file."""
    try:
        if hasattr(source, "read"):
            results = pickle.load(source)
        else:
            with open(os.path.expanduser(source), "rb") as file:
                results = pickle.load(file)
    except (pickle.UnpicklingError, EOFError, IndexError, KeyError, ImportError) as error:
        raise ValueError(f"{str(source)!r} is damaged, or is not a saved result: {error}") from None
    if not isinstance(results, kind):
        raise ValueError(f"{str(source)!r} holds a {type(results).__name__}, not addhaz results.")
    return results
