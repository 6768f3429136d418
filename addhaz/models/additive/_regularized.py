"""The penalised Lin-Ying fit: its options, its cross-validation and its record."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ..._base.fitted_rows import first_rows_if_known
from ..._base.pipeline import header_of
from ..._base.record import Note, caution, description
from ..._base.rows import mass_of, strata_of
from ..._data.columns import aligned, factorize
from ..._data.sample import Sample
from ..._engines.least_squares.penalised import Penalised, Unbounded, spreads
from ..._engines.solvers.linear import Unidentified
from ..._inference.identification import unidentified
from ..._output.summary import amount, number
from ..._support.options import count, listing, nearest
from ..._support.parallel import generator
from ..._support.warnings import ConvergenceWarning, DataWarning
from ._least_squares import LeastSquaresEstimation, LeastSquaresModel, LeastSquaresRecord

NOT_OPTIMAL = (
    "The optimality conditions were not met at some alpha, so those coefficients are only "
    "approximate. Use a larger alpha, or an L1_wt below 1."
)


@dataclass(kw_only=True)
class RegularizedRecord(LeastSquaresRecord):
    """The record of a penalised fit, whose ``cov`` is empty."""

    alpha: float
    l1: float
    free: np.ndarray
    standardize: bool
    # The path, once it has been found, and the (2, alphas) cross-validated loss with its error.
    alphas: np.ndarray | None = None
    path: np.ndarray | None = None
    loss: np.ndarray | None = None


@contextmanager
def in_words(sample: Sample, free: np.ndarray) -> Iterator[None]:
    """Put what can go wrong in the penalised engine into the user's terms."""
    try:
        yield
    except Unidentified as error:
        names = np.array(sample.blocks["exog"].names, dtype=object)[free].tolist()
        raise unidentified(error, names, sample) from None
    except Unbounded:
        raise ValueError(
            "There are events at time 0, which have no time at risk. With this many covariates "
            "the loss then has no minimum. Give them a positive time, such as half the unit of "
            "recording."
        ) from None
    except ModuleNotFoundError as error:
        if not (error.name or "").startswith("sklearn"):
            raise
        raise ImportError(
            "fit_regularized needs scikit-learn. Install it with: pip install scikit-learn"
        ) from None


def penalised(
    model: LeastSquaresModel, l1: float, free: np.ndarray, standardize: bool
) -> Penalised:
    """Return a model's penalised problem."""
    problem = model._problem(None)
    return Penalised(problem, l1, free, spreads(problem) if standardize else np.ones(len(free)))


def estimate(
    model: LeastSquaresModel,
    alpha: Any,
    l1: Any,
    unpenalized: Any,
    standardize: bool,
    cv: Any,
    rng: Any,
) -> RegularizedRecord:
    """Check the options of ``fit_regularized``, and fit."""
    sample = model._sample.require_rows()
    if "offset" in sample.blocks:
        raise ValueError("fit_regularized takes no offset(). Remove it, or use fit().")
    if isinstance(l1, bool) or not isinstance(l1, Real) or not 0 <= float(l1) <= 1:
        raise ValueError(f"L1_wt must lie between 0 (ridge) and 1 (lasso), not {l1!r}.")
    alphas, free, l1 = _alphas(alpha), _free(sample, unpenalized), float(l1)
    time, events = sample.outcome["time"], sample.outcome["event"]
    person_time = sample.total(time - sample.outcome.get("entry", 0.0))
    if not person_time:
        raise ValueError("There is no person-time: every row ends at time 0. Check the times.")
    notes = [*map(description, sample.remarks), *map(caution, sample.notes)]
    facts, optimal = [["L1_wt", f"{l1:g}"]], np.ones(1, bool)
    more: dict[str, Any] = {}
    if alphas is not None and not alphas.any():
        model._refuse_wide()
        chosen, params = 0.0, LeastSquaresEstimation(model, None).params
    else:
        with in_words(sample, free):
            problem = penalised(model, l1, free, bool(standardize))
            alphas = problem.alphas() if alphas is None else alphas
            (path, optimal), best = problem.path(alphas), 0
        if len(alphas) > 1:
            folds = _folds(sample, cv, rng, notes)
            loss, verified = _cross_validate(sample, problem, alphas, folds)
            best = int(loss[0].argmin())
            # The folds overfit far beyond the best penalty, where their last digits decide nothing.
            optimal[: best + 2] &= verified[: best + 2]
            more = {"alphas": alphas, "path": path, "loss": loss}
            facts.append(["Chosen by", f"{folds.max() + 1}-fold CV"])
            if best == len(alphas) - 1:
                text = "The smallest alpha tried has the least loss. Pass smaller ones to go on."
                notes.append(caution(text))
        chosen, params = float(alphas[best]), path[best].copy()
    if not optimal.all():
        notes.append(caution(NOT_OPTIMAL, ConvergenceWarning))
    total = int(sample.total(events))
    facts = [
        ["Covariates", amount(len(params))],
        ["Not zero", amount(int(np.count_nonzero(params)))],
        ["alpha", number(chosen)],
        *facts,
    ]
    return RegularizedRecord(
        params=params,
        cov=np.empty((0, 0)),
        cov_type="none",
        by_unit=sample.groups is not None or sample.weights is not None,
        nobs=int(sample.total(np.ones(len(sample)))),
        clusters=None if sample.groups is None else int(sample.groups.max()) + 1,
        events=[total],
        end=float(time.max()),
        n_params=len(params),
        facts=[*header_of(sample, total, person_time), *facts],
        notes=notes,
        alpha=chosen,
        l1=l1,
        free=free,
        standardize=bool(standardize),
        **more,
    )


def _alphas(alpha: Any) -> np.ndarray | None:
    """Return the penalties to try, from the largest down."""
    if alpha is None:
        return None
    values = np.atleast_1d(alpha)
    numeric = values.dtype.kind in "iuf" and values.ndim == 1 and len(values)
    if not numeric or not np.isfinite(values).all() or (values < 0).any():
        raise ValueError(
            f"alpha must be None, a number that is 0 or more, or a list, not {alpha!r}."
        )
    if values.any() and not values.all():
        raise ValueError("A list of alphas must be positive. For no penalty, use fit().")
    return np.unique(values.astype(float))[::-1]


def _free(sample: Sample, unpenalized: Any) -> np.ndarray:
    """Flag the columns that the user names, or whose terms they name."""
    block = sample.blocks["exog"]
    known = {**{name: [j] for j, name in enumerate(block.names)}, **block.terms}
    free = np.zeros(len(block.names), dtype=bool)
    for name in [unpenalized] if np.ndim(unpenalized) == 0 else unpenalized:
        if not isinstance(name, str) or name not in known:
            raise ValueError(
                f"unpenalized must name terms or columns, which are {listing(known)}; {name!r} is "
                f"neither.{nearest(name, known)}"
            )
        free[known[name]] = True
    if free.all():
        raise ValueError("There is no term to penalise. Use fit(), or add covariates.")
    return free


def _folds(sample: Sample, cv: Any, rng: Any, notes: list[Note]) -> np.ndarray:
    """Return each row's fold. Clusters and small strata stay whole; events are dealt evenly."""
    if np.ndim(cv):
        folds, labels = factorize(aligned(cv, sample.index, "cv"))
        if (folds < 0).any() or len(labels) < 2:
            raise ValueError("cv must give every row used a fold, and name at least two.")
        return folds
    subject = np.arange(len(sample)) if sample.groups is None else sample.groups
    joined = _joined(subject, strata_of(sample), count("cv", cv, 2))
    for unit_of in (joined, np.arange(len(joined))):
        unit = unit_of[subject]
        failed = np.bincount(unit, sample.outcome["event"]) > 0
        if cv <= min(len(failed) // 2, failed.sum()):
            break
    else:
        raise ValueError(
            f"cv={cv} folds are too many for {len(failed):,} subjects or clusters, "
            f"{failed.sum():,} of them with events. Each fold needs two, and an event. Use fewer "
            "folds, or give alpha."
        )
    if sample.groups is None and first_rows_if_known(sample) is None:
        text = (
            "The rows look like pieces of subjects' follow-up, which the folds split up, so the "
            "chosen alpha may be too small. Name the subjects with cluster(id)."
        )
        notes.append(caution(text, DataWarning))
    folds = np.empty(len(failed), np.intp)
    order = np.lexsort((generator(rng).random(len(failed)), np.bincount(unit_of), failed))
    folds[order] = np.arange(len(failed)) % cv
    return folds[unit]


def _joined(subject: np.ndarray, strata: np.ndarray, cv: int) -> np.ndarray:
    """Return a code for each subject or cluster, which those who share a small stratum share.

    One who is held out alone has nobody in the stratum to be compared with.
    """
    size = subject.max() + 1
    stratum, member = np.divmod(np.unique(strata.astype(np.int64) * size + subject), size)
    small = np.bincount(stratum)[stratum] < 3 * cv
    links = member[small], member[np.searchsorted(stratum, stratum[small])]
    graph = sparse.coo_matrix((np.ones(len(links[0])), links), (size, size))
    code = csgraph.connected_components(graph, directed=False)[1]
    # What would fill over half a fold, as when clusters chain strata together, is dealt apart.
    apart = 2 * cv * np.bincount(code)[code] > size
    return pd.factorize(np.where(apart, size + np.arange(size), code))[0]


def _cross_validate(
    sample: Sample, problem: Penalised, alphas: np.ndarray, folds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the held-out loss of a row and its standard error, and whether all folds converged."""
    try:
        with in_words(sample, problem.free):
            found = [problem.held_out(alphas, folds == k) for k in range(folds.max() + 1)]
    except ValueError as error:
        raise ValueError(
            f"With one fold of the cross-validation left out: {error} Or, if it varies among "
            "a few rows, pass cv= a fold for each row, and spread those few over the folds."
        ) from None
    losses, mass = np.array([loss for loss, _ in found]), np.bincount(folds, mass_of(sample))
    mean = losses.sum(axis=0) / mass.sum()
    variance = mass @ (losses / mass[:, None] - mean) ** 2 / mass.sum() / (len(mass) - 1)
    return np.array([mean, np.sqrt(variance)]), np.all([optimal for _, optimal in found], axis=0)
