"""Linear hypotheses written as text, such as ``"a = b"``."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._data.frames import as_frame, is_foreign_frame
from .._support.options import listing
from .._support.warnings import DataWarning, warn

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def linear_constraint(hypothesis: Any, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return ``R`` and ``q`` of the hypothesis ``R params = q``."""
    if not names:
        raise ValueError("The model has no coefficients to test.")
    try:
        if isinstance(hypothesis, str):
            constraint = _read(hypothesis, names)
        elif isinstance(hypothesis, list | tuple) and {type(h) for h in hypothesis} == {str}:
            constraint = _read(", ".join(hypothesis), names)
        else:
            constraint = patsy.DesignInfo(list(names)).linear_constraint(
                in_order(hypothesis, names)
            )
    except (patsy.PatsyError, ValueError) as error:
        reason = str(getattr(error, "message", error))
        reason = re.sub(r"(?<=')b(\d+)_(?=')", lambda stand_in: names[int(stand_in[1])], reason)
        raise ValueError(
            f"Cannot read the hypothesis {hypothesis!r}: {reason}. "
            f"The parameters are {listing(names, 20)}."
        ) from None
    return constraint.coefs, constraint.constants.ravel()


def in_order(hypothesis: Any, names: Sequence[str]) -> Any:
    """Put labelled coefficients in the order of the parameters; patsy goes by position."""
    if isinstance(hypothesis, tuple) and len(hypothesis) == 2:
        return in_order(hypothesis[0], names), hypothesis[1]
    if is_foreign_frame(hypothesis):
        hypothesis = as_frame(hypothesis)
    if isinstance(hypothesis, pd.Series | pd.DataFrame):
        labels = [str(label) for label in hypothesis.axes[-1]]
        if sorted(labels) == sorted(names):
            return hypothesis.to_numpy()[..., [labels.index(name) for name in names]]
        pairs = zip(hypothesis.axes[-1], names, strict=False)
        if any(label != name and label in names for label, name in pairs):
            raise ValueError("its labels are not those of the parameters")
    if isinstance(hypothesis, Mapping):
        for key in hypothesis:
            if not isinstance(key, str) and str(key) in names and names.index(str(key)) != key:
                raise ValueError(f"{key} could be a name or a position. Write the name as '{key}'")
    return hypothesis


def _read(text: str, names: Sequence[str], strict: bool = True) -> Any:
    """Parse with a stand-in for each name, so that patsy can mistake none for anything else.

    Any name may be put in backticks. Where one is, every bare number is a number.
    """
    places = {f"`{name}`": j for j, name in enumerate(names)}
    quoting = any(quoted in text for quoted in places)
    places |= {n: j for j, n in enumerate(names) if n and not (quoting and _is_number(n))}
    known = "|".join(
        re.escape(name) + r"(?![\w.])" * bool(re.match(r"[\w.]", name[-1]))
        for name in sorted(places, key=len, reverse=True)
    )
    on_the_right = False

    def stand_in(match: re.Match[str]) -> str:
        nonlocal on_the_right
        token = match[0]
        if token not in places:
            if match["word"]:
                raise ValueError(f"{token!r} is not a parameter")
            on_the_right = {"=": True, ",": False}.get(token, on_the_right)
            return token
        remedy = f'Put every name in backticks, as in "`{names[0]}` = 0"'
        if _is_number(token) and on_the_right:
            raise ValueError(f"{token} could be a parameter or a number. {remedy}")
        if strict and not _is_number(token) and _is_arithmetic(token, names):
            warn(f"{token} is read as one parameter, not as arithmetic. {remedy}.", DataWarning)
        return f" b{places[token]}_ "

    text = re.sub(rf"{known}|{_NUMBER}|(?P<word>\w+)|[=,]", stand_in, text)
    return patsy.DesignInfo([f"b{j}_" for j in range(len(names))]).linear_constraint(text)


def _is_number(name: str) -> bool:
    return re.fullmatch(rf"[-+]?{_NUMBER}", name) is not None


def _is_arithmetic(name: str, names: Sequence[str]) -> bool:
    """Say whether a name, such as ``a-b``, also reads as a combination of the others."""
    others = [other for other in names if other != name]
    if not others or name not in names or not re.search(r"[-+*/=,()]", name):
        return False
    try:
        _read(name, others, strict=False)
    except (patsy.PatsyError, ValueError):
        return False
    return True
