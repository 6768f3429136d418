"""The transitions of the illness-death model for semi-competing risks (Chong 2012)."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .baselines import TIE, Baseline
from .curves import Array
from .findings import Finding, refuse_rows
from .knots import EVENTS_PER_COEFFICIENT, check_knots, default_size, flexible_size
from .resolution import resolved_baseline
from .transitions import (
    Transition,
    as_events,
    as_matrix,
    as_nonnegative,
    refuse_missing,
    refuse_weibull_at_zero,
)

ILLNESS, DEATH, AFTER = "illness", "death", "death_after_illness"

# The default basis that the two deaths share leaves the rarer this many events a coefficient.
_EVENTS_TO_SHARE = 5
#: The quantile of the steps between recorded times that is taken for the precision of the records.
#: The smallest step would hang on a single pair of rows.
GAP_QUANTILE = 0.1


@dataclass(frozen=True, eq=False)
class IllnessDeath:
    """The transitions, and what was done to awkward rows.

    Attributes
    ----------
    transitions : tuple of Transition
        illness, death and, unless restricted, death_after_illness.
    clock : {"forward", "reset"}
    notes : tuple of Finding
        Each rule that applied to some row.
    """

    transitions: tuple[Transition, ...]
    clock: str
    notes: tuple[Finding, ...]


def illness_death(
    time1: Any,
    event1: Any,
    time2: Any,
    event2: Any,
    *,
    entry: Any = None,
    last_free: Any = None,
    additive: Any = None,
    prop: Any = None,
    restricted: bool = False,
    clock: str = "forward",
    baseline: str = "spline",
    knots: Any = None,
    same_day_gap: float | None = None,
    gap_quantile: float = GAP_QUANTILE,
    early_end: str = "error",
    counts: Any = None,
    labels: Any = None,
) -> IllnessDeath:
    """Build the transitions from one row for each subject.

    Parameters
    ----------
    time1, event1 : array_like, shape (subjects,)
        The time of the illness (the non-terminal event), or the end of follow-up for it.
    time2, event2 : array_like, shape (subjects,)
        The same for death, from the same origin.
    entry : array_like, shape (subjects,), optional
        When each subject came under observation, free of illness. A spline or piecewise baseline
        starts at the first entry.
    last_free : array_like, shape (subjects,), optional
        When each was last seen free of illness. An illness then began in (last_free, time1], and
        one who was never found ill may have fallen ill unseen before `time2`.
    additive, prop : array_like of shape (subjects, terms), or mapping, optional
        Covariates for every transition, or a mapping from transition names to them. Those of
        death_after_illness may be NaN for subjects who never fell ill.
    restricted : bool
        Give death the same hazard before and after the illness. Needs the forward clock.
    clock : {"forward", "reset"}
        Whether the hazard of death after illness runs on time since the origin or the illness.
    baseline : {"spline", "piecewise", "weibull", "exponential"}
    knots : int, array_like or mapping, optional
        The number of interior knots or their places, or a mapping from transition names to them.
    same_day_gap : float, optional
        The time taken to pass between an illness and a death recorded together. By default half
        a short step between successive distinct times: half a day, for plentiful daily records.
    gap_quantile : float
        Which quantile of the steps that is. Results saved without one were fitted with 0.
    early_end : {"error", "censor", "extend"}
        What to do where follow-up for illness ends, without illness, before that for death: refuse,
        censor the subject at `time1`, or take them to be free of illness until `time2`.
    counts : array_like, shape (subjects,), optional
        Frequency weights, used here only to place knots. Pass them to `fit` as well.
    labels : array_like, shape (subjects,), optional
        What error messages call the rows; by default their positions.

    Returns
    -------
    IllnessDeath

    Notes
    -----
    An illness on the last day of follow-up counts, with no time at risk after it. An illness on
    the day of death is moved earlier by `same_day_gap`, so that both events count and the time
    of death stays as recorded. ``time1 > time2`` and a transition without events are refused.

    On the forward clock both deaths use the restricted model's basis, with knots at quantiles of
    all the times of death, so that model is nested in the general one. By default that
    basis leaves the rarer death at least five events for each coefficient. Each death gets a basis
    of its own if `knots` differ between them or, by default, if one has under 20 events while the
    other could support more, or has nobody at risk between two knots.
    """
    if clock not in ("forward", "reset"):
        raise ValueError(f"clock must be 'forward' or 'reset', not {clock!r}.")
    if restricted and clock == "reset":
        raise ValueError("The restricted model has one hazard of death, so needs clock='forward'.")
    size = np.size(time1)
    time1, time2 = (
        as_nonnegative(t, f"time{k}", size, labels) for k, t in [(1, time1), (2, time2)]
    )
    ill, dead = (as_events(e, f"event{k}", size, labels) for k, e in [(1, event1), (2, event2)])
    counts = np.ones(size) if counts is None else as_nonnegative(counts, "counts", size, labels)
    start = np.zeros(size) if entry is None else as_nonnegative(entry, "entry", size, labels)
    leaves = np.minimum(np.where(ill | (last_free is None), time1, time2), time2)
    refuse_rows("entry after exit", (start >= leaves) & (start > 0))
    left, right, wide = _intervals(last_free, start, time1, ill, time2, labels)
    if baseline == "weibull":
        refuse_weibull_at_zero(time1, ill, labels)
        refuse_weibull_at_zero(time2, dead, labels)
    notes = _tidy(time1, ill, time2, dead, same_day_gap, gap_quantile, early_end, start)
    left, right = np.where(wide, left, time1), np.where(wide, right, time1)

    # For each transition, its rows and the intervals that hold their ends.
    rows, ends = {ILLNESS: (start, time1, ill)}, {ILLNESS: (left, right)}
    if restricted:
        rows[DEATH], ends[DEATH] = (start, time2, dead), (time2, time2)
    else:
        rows[DEATH], ends[DEATH] = (start, time1, dead & ~ill), (right, right)
        # Those who never fell ill keep an empty row, since predictions for them use this hazard.
        if clock == "forward":
            since, until = (np.where(ill, time, start.min()) for time in (time1, time2))
            rows[AFTER] = (since, until, dead & ill)
            ends[AFTER] = (time2 * (ill | wide),) * 2
        else:
            rows[AFTER] = (np.zeros(size), (time2 - time1) * ill, dead & ill)
            ends[AFTER] = (time2 - right, time2 - left)
    for name, (entry, stop, event) in rows.items():
        if not counts[event].any() or not np.any(stop > entry):
            remedy = "Use restricted=True, or a" if dead.any() and name != ILLNESS else "Use a"
            raise ValueError(
                f"'{name}' has no events or no time at risk. {remedy} model for a single event."
            )

    deaths = counts[dead & ~ill].sum(), counts[dead & ill].sum()
    knots = by_name(knots, "knots", rows)
    baselines = _baselines(rows, ends, baseline, knots, counts, clock, deaths)
    additive, prop = by_name(additive, "additive", rows), by_name(prop, "prop", rows)
    transitions = []
    for name, (entry, stop, event) in rows.items():
        z, w = as_matrix(additive[name], "additive", size), as_matrix(prop[name], "prop", size)
        complete = refuse_missing(z, w, ill | wide if name == AFTER else True, labels)
        transition = Transition(
            name,
            *(np.arange(size), entry, stop, event, z, w, np.zeros(size, dtype=np.intp)),
            baselines=(baselines[name],),
            bounds=(left, right) if name == ILLNESS and wide.any() else None,
            truncated=start > 0 if name != AFTER and start.any() else None,
            resets=name == AFTER and clock == "reset",
        )
        transitions.append(transition if complete.all() else transition.take(complete))
    return IllnessDeath(tuple(transitions), clock, tuple(notes))


def _intervals(
    last_free: Any, entry: Array, time1: Array, ill: Array, time2: Array, labels: Any
) -> tuple[Array, Array, Array]:
    """Return the intervals that may hold an illness, and which of them are more than a point.

    In place, `time1` becomes an illness's midpoint, and `time2` for those never found ill.
    """
    if last_free is None:
        return time1, time1, np.zeros(time1.size, dtype=bool)
    left = as_nonnegative(last_free, "last_free", time1.size, labels)
    # A time1 after time2 is left as it is, for `_tidy` to refuse.
    ordered = time1 <= time2 * (1 + TIE)
    right = np.where(ill, np.minimum(time1, time2), time2)
    after = ordered & (left > right * (1 + TIE))
    refuse_rows("free after illness", after & ill)
    refuse_rows("free after exit", after)
    refuse_rows("free before entry", left < entry * (1 - TIE))
    left = np.clip(left, np.minimum(entry, right), right)
    wide = ordered & (left < right * (1 - 1e3 * TIE))
    time1[ordered] = np.where(ill & wide, (left + right) / 2, right)[ordered]
    return left, right, wide


def _tidy(
    time1: Array,
    ill: Array,
    time2: Array,
    dead: Array,
    gap: float | None,
    gap_quantile: float,
    early_end: str,
    entry: Array,
) -> list[Finding]:
    """Apply the rules for awkward rows in place, and return what was done."""
    if early_end not in ("error", "censor", "extend"):
        raise ValueError(f"early_end must be 'error', 'censor' or 'extend', not {early_end!r}.")
    if gap is not None and not 0 < gap < np.inf:
        raise ValueError(f"same_day_gap must be a positive time, not {gap!r}.")
    notes = []
    tied = np.abs(time1 - time2) <= TIE * time2
    time1[tied] = time2[tied]
    refuse_rows("illness after death", time1 > time2)
    early = ~ill & (time1 < time2)
    if early_end == "error":
        refuse_rows("early end", early)
    elif early.any() and early_end == "censor":
        notes.append(Finding("censored early", (early.sum(), np.sum(early & dead))))
        time2[early], dead[early] = time1[early], False
    elif early.any():
        notes.append(Finding("extended", (early.sum(),)))
        time1[early] = time2[early]
    last_day, same_day = tied & ill & ~dead, tied & ill & dead
    if last_day.any():
        notes.append(Finding("illness on last day", (last_day.sum(),)))
    if same_day.any():
        if gap is None:
            gap = _short_step(np.concatenate([time1, time2]), gap_quantile) / 2
        # An illness at the origin cannot move earlier, so there the death moves later.
        room = time1 - entry > gap
        time1[same_day & room] -= gap
        time2[same_day & ~room] += gap
        notes.append(Finding("illness at death", (same_day.sum(), gap)))
    return notes


def _short_step(times: Array, quantile: float) -> float:
    """Return a quantile of the steps from 0 through the distinct `times`."""
    recorded = np.unique(np.append(times, 0.0))
    steps = np.diff(recorded)
    steps = steps[steps > 100 * TIE * recorded[1:]]
    return float(np.quantile(steps, quantile, method="higher")) if steps.size else 0.0


def by_name(value: Any, what: str, names: Collection[str]) -> dict[str, Any]:
    """Spread a value over the transitions `names`, unless it already maps names to values."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(names, value)
    unknown = [name for name in value if name not in names]
    if unknown:
        raise ValueError(f"{what} names {unknown}, but the transitions are {list(names)}.")
    return {name: value.get(name) for name in names}


def _baselines(
    rows: Mapping[str, tuple[Array, Array, Array]],
    ends: Mapping[str, tuple[Array, Array]],
    kind: str,
    knots: Mapping[str, Any],
    counts: Array,
    clock: str,
    deaths: tuple[float, float],
) -> dict[str, Baseline]:
    end = max(right.max() for _, right in ends.values())
    knots = {name: check_knots(kind, knots[name], end) for name in rows}
    size_for = flexible_size if kind == "spline" else default_size

    def build(*names: str, largest: float = np.inf) -> Baseline:
        left, right = (np.concatenate([ends[n][k][rows[n][2]] for n in names]) for k in (0, 1))
        weights = np.concatenate([counts[rows[name][2]] for name in names])
        lower = min(rows[name][0].min() for name in names)
        upper = max(ends[name][1].max() for name in names)
        size = min(size_for(weights.sum()), largest)
        return resolved_baseline(
            kind, knots[names[0]], left, right, weights, lower, upper, size, flexible=True
        )

    def covers(name: str, shared: Baseline) -> bool:
        entry, stop, _ = rows[name]
        return all(
            np.any(np.minimum(stop, right) > np.maximum(entry, left))
            for left, right in itertools.pairwise([shared.lower, *shared.knots, shared.upper])
        )

    if AFTER in rows and clock == "reset":
        return {name: build(name) for name in rows}
    # `deaths` counts those without and after illness, so both models arrive at the same basis.
    names = [name for name in rows if name != ILLNESS]
    largest = min(deaths) / _EVENTS_TO_SHARE
    # Too rare a death would deny the other even a cubic.
    roomy = largest >= min(4, sum(deaths) // EVENTS_PER_COEFFICIENT)
    shared = build(*names, largest=largest if roomy else np.inf)
    chosen = knots[DEATH] is not None or kind in ("weibull", "exponential")
    if AFTER not in rows or (
        np.array_equal(knots[DEATH], knots[AFTER])
        and (chosen or (roomy and all(covers(name, shared) for name in names)))
    ):
        return {ILLNESS: build(ILLNESS), **dict.fromkeys(names, shared)}
    return {name: build(name) for name in rows}
