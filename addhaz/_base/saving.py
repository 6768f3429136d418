"""The saved form of models and results.

A pickle gives the public class by name, and holds a dict of plain data: built-in containers, text,
numbers and numpy arrays. Nothing private is named in it, so internals are free to change.
A change to the keys or their meaning needs a new FORMAT, and a step in ``upgraded``.
"""

from __future__ import annotations

import math
import os
import pickle
import pkgutil
import re
from typing import Any, TypeVar

import numpy as np

from .._support.files import write_atomically
from .record import FitRecord, Note

FORMAT = 4

R = TypeVar("R", bound=FitRecord)
# Formats 1 and 2 hold notes as bare text. These were the ones that only described a fit.
_DESCRIPTIONS = re.compile(
    r"Knots\b|The baseline.* has no knots|Active constraints|The cumulative coefficients st"
    r"|The excess risk at time t is|.* is coded 1/2: "
)
_RANK_NOTES = ("The cumulative coefficients st", "Rank is lost in", "Each stratum's curves leave")
_HAS_LONG_DOUBLE = np.dtype(np.longdouble).itemsize == 16


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """Return a saved state in today's format."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This was saved in format {state['format']} by a later addhaz; this one reads "
            f"formats up to {FORMAT}. Upgrade addhaz."
        )
    if coding := state.get("sample", {}).get("coding"):
        for factor in coding["factors"].values():
            for learned in factor["expression"]["learned"]:
                learned.update({k: _decoded(v) for k, v in learned.items() if _stands_in(v)})
    for step in (_from_format_1, _from_format_2, _from_format_3)[state["format"] - 1 :]:
        state = step(state)
    return state


def record_state(record: FitRecord) -> dict[str, Any]:
    """Return a record as plain data."""
    return {**vars(record), "notes": [list(note) for note in record.notes]}


def record_from(state: dict[str, Any], kind: type[R]) -> R:
    """Rebuild the record of saved results."""
    return kind(**{**state, "notes": [Note(*note) for note in state["notes"]]})


def restored(state: dict[str, Any], kind: type[R]) -> tuple[Any, R]:
    """Rebuild the model and the record of saved results."""
    state = upgraded(state)
    model = pkgutil.resolve_name(f"addhaz:{state['model_class']}")._blank()
    model.__setstate__(state["model"])
    return model, record_from(state["record"], kind)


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


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Give a record the facts that format 2 left to be read from its text, or from its keys."""
    if "record" not in state:
        return {**state, "format": 3}
    record = dict(state["record"])
    total, clusters = record.pop("n_events"), dict(record["facts"]).get("Clusters")
    events = record.get("events", [total])
    notes = [["description" if _DESCRIPTIONS.match(n) else "caution", n] for n in record["notes"]]
    if not record.get("converged", True):
        notes[0][0] = "failure"
    record.update(
        by_unit=record["cov_type"] != ("information" if "llf" in record else "sandwich"),
        clusters=int(clusters.replace(",", "")) if clusters else None,
        events=list(events.values()) if isinstance(events, dict) else events,
        end=record.get("end", np.nan),
        n_params=len(record.get("all_params", record.get("names", record["params"]))),
        notes=notes,
    )
    record.pop("profile_suffices", None)
    if state["model_class"] == "PartlyAalen" and len(state["model"]["sample"]["outcome"]["time"]):
        # These left out every span that lacked rank. They are made again, as the curves are.
        record.update(tests=None, notes=[n for n in notes if not n[1].startswith(_RANK_NOTES)])
    if state["model_class"] == "ProportionalHazards" and "all_params" in record:
        del record["all_params"], record["all_cov"]
    return {**state, "record": record, "format": 3}


def _from_format_3(state: dict[str, Any]) -> dict[str, Any]:
    """Take the weights as known, which all weights were."""
    if "sample" in state:
        state = {**state, "sample": {"weighting": None, **state["sample"]}}
    return {**state, "format": 4}


class _Unpickler(pickle.Unpickler):
    """Opens older files, whose center() and standardize() hold long doubles, without that type.

    A complex number has the same size, and carries the bytes until ``upgraded`` decodes them.
    """

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("numpy", "dtype") and not _HAS_LONG_DOUBLE:
            return lambda code, *options: np.dtype("c16" if code == "f16" else code, *options)
        return super().find_class(module, name)


def _stands_in(value: Any) -> bool:
    return isinstance(value, (np.ndarray, np.generic)) and value.dtype == np.complex128


def _decoded(values: Any) -> np.ndarray:
    """Read long doubles from their bytes, which are Intel's 80 bits or else ARM's 128."""
    numbers = []
    for value in np.ravel(values):
        bits = int.from_bytes(value.tobytes(), "little")
        # For each layout: the sign and exponent, and the significand. Intel's is padded with junk.
        layouts = [(bits >> 112, 1 + bits % 2**112 / 2**112)]
        layouts += [((bits >> 64) % 2**16, bits % 2**64 / 2**63)]
        readings = [
            (-1) ** (head >> 15) * math.ldexp(significand, head % 2**15 - 16383)
            for head, significand in layouts
            if abs(head % 2**15 - 16383) < 256 and significand >= 1
        ]
        if len(readings) > 1 or (not readings and bits % 2**79):
            raise ValueError(
                "This file holds long doubles, which this platform lacks. Load it where it was "
                "made, and save it again with this addhaz."
            )
        numbers.append(readings[0] if readings else 0.0)
    return np.reshape(numbers, np.shape(values))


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
            results = _Unpickler(source).load()
        else:
            with open(os.path.expanduser(source), "rb") as file:
                results = _Unpickler(file).load()
    except (pickle.UnpicklingError, EOFError, IndexError, KeyError, ImportError) as error:
        raise ValueError(f"{str(source)!r} is damaged, or is not a saved result: {error}") from None
    if not isinstance(results, kind):
        found = type(results)
        ours = found.__module__.startswith("addhaz.") and hasattr(found, "load")
        hint = f". Open it with {found.__name__}.load." if ours else ", not addhaz results."
        raise ValueError(f"{str(source)!r} holds a {found.__name__}{hint}")
    return results
