"""The forms of a formula's left-hand side."""

from __future__ import annotations

import ast

from .syntax import parse_expression

# For each kind of outcome: the call, and the meaning of its arguments for each count of them.
_FORMS: dict[str, tuple[str, dict[int, tuple[str, ...]]]] = {
    "survival": ("Surv", {1: ("time",), 2: ("time", "event"), 3: ("entry", "time", "event")}),
    "competing": ("Surv", {2: ("time", "cause"), 3: ("entry", "time", "cause")}),
    "semi-competing": ("SemiCompeting", {4: ("time1", "event1", "time2", "event2")}),
}
_USAGE = {
    "survival": "Surv(time, event) or Surv(start, stop, event)",
    "competing": "Surv(time, cause) or Surv(start, stop, cause)",
    "semi-competing": "SemiCompeting(time1, event1, time2, event2)",
}
# One event in a model that also takes Surv(left, right, type="interval2").
_FORMS["interval"], _USAGE["interval"] = _FORMS["survival"], _USAGE["survival"]
_USAGE["interval"] += ', or Surv(left, right, type="interval2")'
_USAGE["semi-competing"] += ", which may also have entry= and last_free="
_SURV_KEYWORDS = ("start", "time", "time2", "stop", "event", "cause")


def parse_response(text: str, kind: str) -> dict[str, str]:
    """Return the code of each argument of a translated left-hand side, by its meaning."""
    name, forms = _FORMS[kind]
    node = parse_expression(text) if text else None
    wrong = ValueError(f"The left-hand side of the formula must be {_USAGE[kind]}.")
    if not isinstance(node, ast.Call) or getattr(node.func, "id", None) != name:
        raise wrong
    named = {k.arg: k.value for k in node.keywords}
    form = named.pop("type", None)
    if form is not None and kind == "interval" and getattr(form, "value", None) == "interval2":
        forms = {2: ("left", "right")}
    elif form is not None and getattr(form, "value", None) not in ("right", "counting", "mstate"):
        if kind == "interval":
            remedy = 'Write Surv(left, right, type="interval2"), with an open end missing.'
        else:
            remedy = (
                "Here times must be right-censored, with or without delayed entry. Intervals, "
                'as type="interval2", go in ParametricAdditiveHazards or in ProportionalHazards '
                "with a parametric baseline."
            )
        raise ValueError(f"Surv(type={ast.unparse(form)}) is not supported. {remedy}")
    options = ("entry", "last_free") if name == "SemiCompeting" else ()
    optional = {key: named.pop(key) for key in options if key in named}
    # R's signature is Surv(time, time2, event): named arguments keep that order.
    order = _SURV_KEYWORDS if name == "Surv" else forms[4]
    if any(key not in order[len(node.args) :] for key in named):
        raise wrong
    arguments = node.args + [named[key] for key in order if key in named]
    if len(arguments) not in forms:
        raise wrong
    nodes = {**dict(zip(forms[len(arguments)], arguments, strict=True)), **optional}
    return {role: ast.get_source_segment(text, part) or "" for role, part in nodes.items()}
