"""Curves from the events that occurred, and from those that a fit expects of the same subjects.

Both come from the same risk sets and the same product integral. So they agree under the model,
whatever late entry, censoring or changing covariates do to the mix of those at risk.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .curves import Array
from .frailty import POSTERIORS
from .late_entry import before_entry
from .model import FittedModel
from .posterior import Subjects, row_cumulative_hazards
from .transitions import Transition

# Expected rates are constant on about twice this many cells, each multiplied up in short steps.
_CELLS, _STEPS = 50, 20
# After late entries, the curves start once each group has this many at risk, or half of its most.
_AT_RISK = 20
_FEW_AT_RISK = 10


class Stays(NamedTuple):
    """Spells in one state. Each of the `exits` has a row for every spell.

    `row` says whose spell it is, and `chance` how likely, given their data. The exits' clock reads
    0 at `offset`. At its start, all that a spell tells of the frailty is `events` events against a
    cumulative hazard of `past`; if `selects`, staying on tells more.
    """

    exits: Sequence[Transition]
    row: Array
    chance: Array
    offset: Array
    past: Array
    events: int = 0
    selects: bool = True


class Increments(NamedTuple):
    """The rise of each exit's cumulative hazard at `times`, shape (exits, times)."""

    times: Array
    rises: Array


def illness_death_stays(model: FittedModel, transitions: Sequence[Transition]) -> list[Stays]:
    """Return the spells in health and in illness, over every possible history."""
    subjects = Subjects(model, transitions)
    illness, death, *after = subjects.transitions
    who, chance, ill = subjects.subject, subjects.chance, np.flatnonzero(illness.event)
    exits = [illness, replace(death, stop=illness.stop, event=death.event & ~illness.event)]
    before = sum(_cumulative(model, t, who.size) for t in before_entry(exits))
    past = before + sum(row_cumulative_hazards(model, t) for t in exits)
    if after:
        third = after[0].take(np.searchsorted(after[0].subject, ill))
    else:
        third = replace(death, entry=illness.stop).take(ill)
    offset = illness.stop[ill] * third.resets
    return [
        Stays(exits, who, chance, np.zeros(who.size), np.asarray(before)),
        Stays([third], who[ill], chance[ill], offset, np.asarray(past)[ill], 1),
    ]


def shared_stays(
    model: FittedModel, transition: Transition, previous: Array, recurrent: bool
) -> list[Stays]:
    """Return the rows of a shared frailty as spells; `previous` is the row that each continues."""
    size, clusters = transition.stop.size, int(transition.subject.max()) + 1
    start = _cumulative(model, before_entry([transition])[0], clusters)[transition.subject]
    past, own = start, row_cumulative_hazards(model, transition)
    linked = (previous >= 0) & (transition.truncated == np.False_)
    for _ in range(0 if recurrent else size):
        last, past = past, np.where(linked, (past + own)[previous], start)
        if np.array_equal(last, past, equal_nan=True):
            break
    ones, zeros = np.ones(size), np.zeros(size)
    return [Stays([transition], np.arange(size), ones, zeros, past, selects=not recurrent)]


def _cumulative(model: FittedModel, transition: Transition, size: int) -> Array:
    return np.bincount(transition.subject, row_cumulative_hazards(model, transition), size)


def _span(stays: Stays) -> tuple[Array, Array]:
    return stays.exits[0].entry + stays.offset, stays.exits[0].stop + stays.offset


def _at_risk(stays: Stays, weights: Array, times: Array) -> Array:
    """Return the weight of the spells (start, stop] that hold each time; time 0 is in the first."""
    start, stop = _span(stays)
    totals = []
    for ends in (np.where(start > 0, start, -1.0), stop):
        order = np.argsort(ends)
        totals.append(np.r_[0, weights[order].cumsum()][np.searchsorted(ends[order], times)])
    return totals[0] - totals[1]


def common_start(stays: Stays, counts: Array, groups: Array, enough: int = _AT_RISK) -> float:
    """Return the first entry by which every group has enough at risk for a stable curve."""
    start, first = _span(stays)[0], 0.0
    for group in np.unique(groups):
        weights = (counts * (groups == group))[stays.row] * stays.chance
        entries = np.unique(start[weights > 0])
        sizes = _at_risk(stays, weights, np.nextafter(entries, np.inf))
        first = max(first, entries[np.argmax(sizes >= min(enough, sizes.max() / 2))])
    return float(first)


def unseen_selection(
    model: FittedModel, transitions: Sequence[Transition], counts: Array
) -> tuple[float, float]:
    """Return when enough are first at risk, and how far the mean frailty of entrants fell by then.

    Every later entrant is conditioned on that fall, though the data hardly show its hazards.
    """
    first, size = transitions[0], counts.size
    rows = Stays([first], first.subject, np.ones(first.stop.size), 0 * first.stop, first.stop)
    filled = common_start(rows, counts, np.zeros(size), _FEW_AT_RISK)
    early = [replace(t, stop=np.clip(filled, t.entry, t.stop)) for t in before_entry(transitions)]
    total = np.sum([_cumulative(model, t, size) for t in early], axis=0)
    frailty = POSTERIORS[model.layout.frailty](model.theta, total, 0).mean()
    return filled, float(1 - np.average(frailty, weights=counts))


def observed_increments(stays: Sequence[Stays], weights: Array, start: float) -> Increments:
    """Return the Nelson-Aalen increments from `start`, for rows with these weights."""
    ends = np.concatenate([_span(s)[1][weights[s.row] > 0] for s in stays])
    times = np.unique(np.r_[start, ends[ends > start]])
    rises = []
    for own in stays:
        mass, stop = weights[own.row] * own.chance, _span(own)[1]
        at_risk = _at_risk(own, mass, times)
        for transition in own.exits:
            hit = transition.event & (mass > 0) & ((stop > start) | (start == 0))
            events = np.bincount(np.searchsorted(times, stop[hit]), mass[hit], times.size)
            # What is left of a difference of sums, where only an unlikely history is at risk.
            rises.append(events / np.maximum(at_risk, np.maximum(events, 1e-9 * weights.max())))
    return Increments(times, np.array(rises))


def expected_increments(
    model: FittedModel, stays: Sequence[Stays], weights: Array, groups: Array, start: float
) -> list[Increments]:
    """Return for each group the increments that the fit expects of those at risk, from `start`."""
    ends = np.concatenate([_span(s)[1] for s in stays])
    events = np.concatenate([_span(s)[1][t.event] for s in stays for t in s.exits])
    shares = np.linspace(0, 1, _CELLS + 1)
    edges = np.unique(np.r_[start, np.quantile(events, shares), ends.max() * shares])
    rates = np.concatenate([_expected_rates(model, s, weights, groups, edges) for s in stays])
    kept = edges[:-1] >= start
    steps = np.repeat(np.diff(edges)[kept] / _STEPS, _STEPS)
    times, found = start + np.r_[0, steps.cumsum()], []
    for group in range(rates.shape[1]):
        rises = np.pad(np.repeat(rates[:, group, kept], _STEPS, axis=1) * steps, ((0, 0), (1, 0)))
        end = max(_span(s)[1][groups[s.row] == group].max(initial=start) for s in stays)
        found.append(Increments(times[times <= end], rises[:, times <= end]))
    return found


def _expected_rates(
    model: FittedModel, stays: Stays, weights: Array, groups: Array, edges: Array
) -> Array:
    """Return (exits, groups, cells): expected events over time at risk."""
    (start, stop), past, size = _span(stays), stays.past.astype(float), groups.max() + 1
    posterior, rates = POSTERIORS[model.layout.frailty], []
    for left, right in itertools.pairwise(edges):
        rows = np.flatnonzero((start < right) & (stop > left))
        low, high = np.maximum(start[rows], left), np.minimum(stop[rows], right)
        entry, until = low - stays.offset[rows], high - stays.offset[rows]
        parts = [
            row_cumulative_hazards(model, replace(t.take(rows), entry=entry, stop=until))
            for t in stays.exits
        ]
        total = np.sum(parts, axis=0) * stays.selects
        frailty = posterior(model.theta, past[rows] + total / 2, stays.events).mean()
        past[rows] += total
        mass, group = weights[stays.row[rows]] * stays.chance[rows], groups[stays.row[rows]]
        exposure = np.bincount(group, mass * (high - low), size)
        exposure = np.where(exposure > 0, exposure, np.nan)
        rates.append([np.bincount(group, mass * frailty * part, size) / exposure for part in parts])
    cells = np.moveaxis(np.array(rates), 0, -1)
    for line in (line for exit_ in cells for line in exit_):
        # The fitted curve has some subjects in a state even while the data have none.
        known = ~np.isnan(line)
        line[:] = np.interp(edges[1:], edges[1:][known], line[known]) if known.any() else 0.0
    return cells


def aalen_johansen(rises: Array) -> Array:
    """Return the chances of health, illness, and death without and after it, shape (4, times)."""
    falls_ill, dies, dies_ill = rises
    healthy = np.cumprod(np.maximum(1 - falls_ill - dies, 0))
    before = np.r_[1.0, healthy[:-1]]
    flows = zip((before * falls_ill).tolist(), np.maximum(1 - dies_ill, 0).tolist(), strict=True)
    chances = itertools.accumulate(flows, lambda ill, flow: ill * flow[1] + flow[0], initial=0.0)
    ill, dead = np.array(list(chances)[1:]), np.cumsum(before * dies)
    return np.array([healthy, ill, dead, 1 - healthy - ill - dead])
