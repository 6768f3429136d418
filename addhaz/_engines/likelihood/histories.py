"""The histories that may lie behind an illness that is looked for only at visits.

One who was last seen free of illness at L and found ill at R fell ill at some time in (L, R].
One who was never found ill, and died or was censored at T, either stayed free of it or fell ill
unseen in (L, T). A quadrature rule over that time turns each subject into a few histories whose
times are exact.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, roots_legendre

from .curves import Array
from .transitions import Transition

_GAUSS_NODES = 4
# A panel holds at most this much cumulative hazard, at a transition's crude rate.
_PANEL_HAZARD = 1.5
_MOST_PANELS = 12
# The step and the reach of the tanh-sinh rule, for panels beside a Weibull hazard's origin.
_STEP, _REACH = 0.4, 3.4


class Histories(NamedTuple):
    """Transitions in which each history counts as a subject.

    `subject` says whose history it is, in increasing order. A subject's likelihood is the sum of
    their histories' likelihoods times `weights`.
    """

    transitions: list[Transition]
    subject: Array
    weights: Array


def possible_histories(transitions: Sequence[Transition], fineness: int = 1) -> Histories:
    """Return the histories of an illness-death model, with `fineness` times the usual nodes.

    A `fineness` of 0 gives a rough rule, which serves to find where the peaks are.
    """
    illness, death = transitions[:2]
    after = transitions[2] if len(transitions) > 2 else None
    assert illness.bounds is not None
    left, right = illness.bounds
    end, dead = death.stop.copy(), death.event.copy()
    if after is not None:
        end[after.subject] += after.stop - after.entry
        dead[after.subject] |= after.event
    end = np.maximum(end, right)
    subject, onset, remaining, weights = _onsets(transitions, end, dead, fineness)
    # The record itself is a history, unless it has an illness whose time is unknown.
    same = np.flatnonzero(~illness.event | (left == right))
    parts: tuple[tuple[Array, Array], ...] = (
        (same, subject),
        (illness.stop[same], onset),
        ((end - illness.stop)[same], remaining),
        (np.ones(same.size), weights),
        (illness.event[same], np.ones(subject.size, dtype=bool)),
    )
    order = np.argsort(np.concatenate(parts[0]), kind="stable")
    subject, onset, remaining, weights, ill = (np.concatenate(pair)[order] for pair in parts)

    number = np.arange(subject.size)
    first = replace(illness.take(subject), subject=number, stop=onset, event=ill, bounds=None)
    second = replace(death.take(subject), subject=number)
    if after is None:
        return Histories([first, second], subject, weights)
    second = replace(second, stop=onset, event=dead[subject] & ~ill)
    who = subject[ill]
    entry, stop = (0 * onset[ill], remaining[ill]) if after.resets else (onset[ill], end[who])
    third = after.take(np.searchsorted(after.subject, who))
    third = replace(third, subject=number[ill], entry=entry, stop=stop, event=dead[who])
    return Histories([first, second, third], subject, weights)


def _onsets(
    transitions: Sequence[Transition], end: Array, dead: Array, fineness: int
) -> tuple[Array, Array, Array, Array]:
    """Return for each node its subject, time, distance from the subject's `end`, and weight."""
    subject, low, high = _panels(transitions, end, dead, fineness)
    width, beyond = high - low, end[subject] - high
    # A Weibull hazard is not smooth at its origin, which on the reset clock is the illness.
    steep = np.minimum(low, beyond if transitions[-1].resets else np.inf) < width
    steep &= transitions[0].baselines[0].kind == "weibull"
    nodes, weights = roots_legendre(_GAUSS_NODES if fineness else 2)
    gauss = (1 + nodes) / 2, (1 - nodes) / 2, weights / 2
    grid = np.linspace(-_REACH, _REACH, int(2 * _REACH / _STEP * (fineness or 0.4) ** 0.5) + 1)
    share, rest = expit(np.pi * np.sinh(grid)), expit(-np.pi * np.sinh(grid))
    tanh_sinh = share, rest, (grid[1] - grid[0]) * np.pi * np.cosh(grid) * share * rest
    columns = [
        (
            np.repeat(subject[rows], share.size),
            np.minimum(low[rows, None] + width[rows, None] * share, high[rows, None]).ravel(),
            (beyond[rows, None] + width[rows, None] * rest).ravel(),
            (width[rows, None] * weights).ravel(),
        )
        for rows, (share, rest, weights) in ((~steep, gauss), (steep, tanh_sinh))
    ]
    subject, onset, remaining, weights = map(np.concatenate, zip(*columns, strict=True))
    return subject, onset, remaining, weights


def _panels(
    transitions: Sequence[Transition], end: Array, dead: Array, fineness: int
) -> tuple[Array, Array, Array]:
    """Cut each interval into panels on which the integrand is smooth and varies moderately."""
    assert transitions[0].bounds is not None
    rows = np.flatnonzero(np.less(*transitions[0].bounds))
    left, right = (bound[rows, None] for bound in transitions[0].bounds)
    breaks = [left, right]
    for transition in transitions:
        baseline = transition.baselines[0]
        knots = np.tile(baseline.knots, (rows.size, 1))
        # The knots of a spline hardly show in its integral, only where its hazard is a factor.
        steps = baseline.kind == "piecewise"
        if not (steps or fineness):
            continue
        if transition.resets:
            breaks.append(np.where(steps | dead[rows, None], end[rows, None] - knots, 0.0))
        elif steps or transition is transitions[0]:
            breaks.append(knots)
    edges = np.sort(np.clip(np.hstack(breaks), left, right), axis=1)
    row, column = np.nonzero(np.diff(edges, axis=1) > 0)
    low, high = edges[row, column], edges[row, column + 1]
    rate = max(t.event.sum() / (t.stop - t.entry).sum() for t in transitions)
    parts = np.clip(np.ceil((high - low) * rate / _PANEL_HAZARD), 1, _MOST_PANELS).astype(int)
    parts *= fineness or 1
    panel = np.repeat(np.arange(parts.size), parts)
    place = np.arange(panel.size) - (parts.cumsum() - parts)[panel]
    low, high, parts = low[panel], high[panel], parts[panel]
    stop = np.where(place + 1 == parts, high, low + (high - low) * (place + 1) / parts)
    return rows[row[panel]], low + (high - low) * place / parts, stop


def chances(histories: Histories, loglikes: Array) -> tuple[Array, Array]:
    """Return each subject's log-likelihood, and each history's chance given the subject's data."""
    subject, logs = histories.subject, loglikes + np.log(histories.weights)
    top = np.maximum.reduceat(logs, np.flatnonzero(np.diff(subject, prepend=-1)))
    terms = np.exp(logs - top[subject])
    totals = np.bincount(subject, terms)
    return top + np.log(totals), terms / totals[subject]
