"""The names of parameters as a reader of a paper would have them, and their reference levels."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

from .._data.sample import Sample
from .._support.options import listing, nearest

# A call that only says how a variable is coded, or how its effect enters the model.
_WRAPPED = re.compile(
    r"(?:prop|const|C|factor|as\.factor|relevel|cut|I|Q)\((.*)\)|`([^`]*)`|'([^']*)'|\"([^\"]*)\"",
    re.S,
)
_TIMES = " \N{MULTIPLICATION SIGN} "


def outside_brackets(text: str, separator: str) -> list[str]:
    """Split at each separator that no bracket encloses. A level may end in either kind."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == separator and depth <= 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def variable_name(code: str) -> str:
    """Return the variable inside any calls such as ``prop()`` and ``C()``."""
    while match := _WRAPPED.fullmatch(code):
        if match[1] is None:
            return match[match.lastindex or 0]
        code = outside_brackets(match[1], ",")[0].strip()
    return code


def pieces_of(name: str) -> list[tuple[str, str | None]]:
    """Return each variable of a column, with its level if it is compared with a reference."""
    out: list[tuple[str, str | None]] = []
    for piece in outside_brackets(name, ":"):
        code, marked, level = piece.partition("[T.")
        out.append((variable_name(code), level[:-1] if marked else None))
    return out


def readable(name: str, labels: Mapping[str, str]) -> str:
    """Turn ``FLC[T.High]`` into ``FLC: High``; ``labels`` renames whole names, or variables."""
    if name in labels:
        return labels[name]
    pieces = pieces_of(name)
    plain, renamed = (
        _TIMES.join(names.get(v, v) + ("" if at is None else f": {at}") for v, at in pieces)
        for names in (dict[str, str](), labels)
    )
    return labels.get(plain, renamed)


def aliases_of(name: str) -> list[str]:
    """Return every key by which ``readable`` can be told to rename a column."""
    return [name, readable(name, {}), *(variable for variable, _ in pieces_of(name))]


def checked_labels(labels: Any, known: list[str]) -> dict[str, str]:
    """Return the user's new names, which must all be for something that is shown."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping):
        raise ValueError("labels must be a dict from present names to new ones.")
    known = list(dict.fromkeys(known))
    for name in labels:
        if str(name) not in known:
            raise ValueError(
                f"labels names {name!r}, which is not shown. Use one of {listing(known, 20)}."
                + nearest(str(name), known)
            )
    return {str(old): str(new) for old, new in labels.items()}


def reference_columns(sample: Sample) -> dict[str, str]:
    """Return, for each level's column, the name that its reference level's column would have.

    Only a factor's own term has one. The levels are not known once the data have been removed.
    """
    coding, out = sample.coding, dict[str, str]()
    for key, products in ({} if coding is None else coding.blocks).items():
        names = iter(sample.blocks[key].names)
        for product in products:
            own = [next(names) for _ in range(math.prod(coding.shape(product)))]
            (factor, matrix), *others = product
            if others or matrix is None or "[T." not in own[0] or matrix.any(axis=1).all():
                continue
            level = coding.factors[factor].levels[matrix.any(axis=1).argmin()]
            out |= dict.fromkeys(own, f"{own[0].partition('[T.')[0]}[T.{level}]")
    return out
