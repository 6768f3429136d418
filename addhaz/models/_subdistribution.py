"""What the additive and the proportional subdistribution models say of their weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.fitted_rows import first_rows_if_known
from .._base.follow_up import NEGLIGIBLE, RESTART
from .._base.record import Note, caution
from .._data.sample import Sample
from .._engines.risk_sets.censoring import censoring_pvalues, entry_pvalues
from .._engines.risk_sets.problem import Problem
from .._engines.risk_sets.subdistribution import Emptied, SubdistributionRiskSets
from .._support.options import listing
from .._support.warnings import DataWarning

# The share of sound fits that may be told that their censoring depends on a covariate.
_FALSE_ALARMS = 0.001
# One early failure that stands for this share of its group makes the weights unstable.
_HEAVY = 0.1
KNOWN_WEIGHTS = "This covariance treats the censoring weights as known."


def weights_fact(sample: Sample) -> list[str]:
    """Return the summary's line on how the censoring is allowed for."""
    if "censoring_time" in sample.outcome:
        return ["Censoring", "known times"]
    if "censoring_group" not in sample.outcome:
        return ["Censoring", "estimated weights"]
    return ["Censoring", f"weights in {len(np.unique(sample.outcome['censoring_group']))} groups"]


def emptied(error: Emptied) -> ValueError:
    """Explain why delayed entry leaves the weights undefined."""
    return ValueError(
        f"Everyone at risk at time {error.time:g}, in some stratum or censoring group, fails "
        "before the next subjects enter, so the subdistribution weights are undefined. Start "
        f"follow-up at that time: {RESTART}. Or use fewer groups."
    )


def doubts_on_weights(
    sample: Sample, problem: Problem, risks: Sequence[SubdistributionRiskSets], otherwise: str
) -> list[Note]:
    """Warn if the weights, which only competing failures get, are clearly wrong or unstable.

    ``otherwise`` names the remedies that need no groups.
    """
    risks = [risk for risk in risks if len(risk.others)]
    if not risks:
        return []
    notes = _dependence(sample, problem, risks[0], otherwise)
    if problem.entry is None and problem.censoring_group is None:
        return notes
    groups, texts = [group for risk in risks for group in risk.groups], []
    if problem.censoring_group is not None and (
        ends := [time for risk in risks for time in risk.ended_early(NEGLIGIBLE)]
    ):
        texts.append(
            f"The last subject of a censoring group fails at time {min(ends):g}, and its competing "
            "failures then leave the risk sets, while the other groups' events go on. Merge the "
            "group with another, merge any small strata, or end follow-up at that time."
        )
    if problem.entry is None:
        return notes + [caution(text, DataWarning) for text in texts]
    if starts := [time for risk in risks for time in risk.entered_late(NEGLIGIBLE)]:
        texts.append(
            f"A censoring group begins to enter only at time {max(starts):g}. It lacks the earlier "
            "competing failures that the other groups keep at risk, so the estimates are biased. "
            f"Start follow-up at that time: {RESTART}."
        )
    elif times := [time for group in groups for time in group.heavy(_HEAVY)]:
        texts.append(
            f"So few have entered by time {max(times):g} that one competing failure stands for "
            f"over {_HEAVY:.0%} of the later risk sets. The estimates are unstable, and their "
            f"standard errors too small. Start follow-up at that time or later: {RESTART}."
        )
    return notes + [caution(text, DataWarning) for text in texts]


def _dependence(
    sample: Sample, problem: Problem, risk: SubdistributionRiskSets, otherwise: str
) -> list[Note]:
    # The terms' columns, in the order of z and then x.
    terms, size = {}, 0
    for block in (sample.blocks[k] for k in ("exog", "prop", "varying") if k in sample.blocks):
        terms.update({term: np.add(size, at) for term, at in block.terms.items()})
        size += len(block.names)
    subjects = _subjects(sample, problem)
    if not size or subjects is None:
        return []
    level = _FALSE_ALARMS / size / (1 if problem.entry is None else 2)
    tests = {"censoring": censoring_pvalues(subjects, risk, level)}
    if problem.entry is not None:
        tests["time of entry"] = entry_pvalues(subjects, level)
    least = {t: min(p[at].min() for p in tests.values()) for t, at in terms.items()}
    named = sorted((term for term in least if least[term] < level), key=least.__getitem__)
    if not named:
        return []
    what = " or ".join(name for name, pvalues in tests.items() if pvalues.min() < level)
    how = "censoring='~ strata(...)'" if sample.formula else "censoring="
    text = (
        f"The {what} depends on {listing(named, 3)} (p < {_FALSE_ALARMS:g}), but the censoring "
        "weights assume that it does not, so the estimates can be biased. Give each of the term's "
        f"groups its own weights with {how}, cutting a continuous term into several. {otherwise}"
    )
    return [caution(text, DataWarning)]


def _subjects(sample: Sample, problem: Problem) -> Problem | None:
    """Join each subject's rows, whose ends are no censorings; None if they cannot be told."""
    first = first_rows_if_known(sample)
    if first is None:
        return None
    own = first == np.arange(len(first))
    if own.all():
        return problem
    order = np.lexsort((problem.time, first))
    last = order[np.r_[np.diff(first[order]) != 0, True]]
    joined = problem.recounted(own * (1.0 if problem.counts is None else problem.counts))
    return replace(joined, time=problem.time[last], status=problem.status[last])
