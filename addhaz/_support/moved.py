"""Let pickles open that name a class or function by a private module in which it no longer is.

Models and results are saved as plain data, and need none of this. A pickled prediction, summary,
test or set of survival curves names its parts by their modules, so a move must be listed here.
"""

from __future__ import annotations

import pkgutil
import sys
from types import ModuleType
from typing import Any


class Discarded:
    """Stands in for an engine's working object, which its owner builds again when it opens."""

    def __new__(cls, *fields: Any) -> Discarded:
        return super().__new__(cls)


_DISCARDED = "_support.moved:Discarded"
# For each former module: the one that now has its names, or the one object that replaces them.
_MOVED = {
    "_base.likelihood_results": "_inference.prediction",
    "_base.prediction": "_inference.prediction",
    "_base.summary": "_output.summary",
    "_estimation.counting": _DISCARDED,
    "_estimation.grid": _DISCARDED,
    "_estimation.least_squares.problem": _DISCARDED,
    "_estimation.least_squares.risk_sets": _DISCARDED,
    "_estimation.least_squares.time_effect": _DISCARDED,
    "_estimation.nonparametric": _DISCARDED,
    "_formula.sample": "_data.sample",
    "_warnings": "_support.warnings",
    "stats._effects": "_inference.effect_tests",
    "stats._equivalence": "_inference.equivalence",
    "stats._wellek": "_inference.wellek",
}


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        # Tools that look through every loaded module ask for names such as __file__.
        if name.startswith("__"):
            raise AttributeError(name)
        target = _MOVED[self.__name__.removeprefix("addhaz.")]
        return pkgutil.resolve_name(f"addhaz.{target}" + f":{name}" * (":" not in target))


sys.modules.update({f"addhaz.{name}": _FormerModule(f"addhaz.{name}") for name in _MOVED})
