"""From a formula and a frame to a checked sample."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .._data.clusters import set_frailty
from .._data.columns import Variable, absent, aligned, column, plain, tidy
from .._data.frames import as_frame, beside, has_labels, is_foreign_frame
from .._data.intervals import may_be_missing
from .._data.leaks import outcome_in_columns, warn_of_outcome
from .._data.outcome import check_outcome
from .._data.precision import is_single
from .._data.sample import (
    STATUSES,
    Block,
    Sample,
    combine_strata,
    complete_rows,
    drop_weightless,
    group_codes,
    refuse_constant,
    set_groups,
)
from .._data.weights_door import WeightsDoor
from .._support.options import listing
from .centring import centre_far_covariates
from .coding import Coding, code_terms
from .expressions import Expression, Scope, gaps_by_column
from .factors import Reader, learn_factor
from .functions import Levels
from .intent import Terms, check_mixed_terms, outcome_in_terms, warn_of_powers
from .levels import warn_of_blanks_in, warn_of_uncut
from .responses import parse_response
from .syntax import GROUPS, TermPiece, parse_terms, shown, split, translate

_DOT = "_every_other_column"
_ELSEWHERE = {
    "prop": "Remove it, or use ProportionalHazards, CoxAalen, ParametricAdditiveHazards or "
    "AdditiveMultiplicativeFrailty.",
    "const": "Write the term without it. For a constant excess risk beside effects that change "
    "with time, use PartlyAalen; for a constant hazard ratio beside them, CoxAalen with prop().",
    "strata": "Enter the variable as a covariate, or fit each stratum with subset=.",
    "cluster": "Remove it.",
    "frailty": "Use SharedFrailty for a frailty that rows share, or cluster() for standard errors "
    "that allow for it.",
    "offset": "Remove it, or use AdditiveHazards or PartlyAalen for a known hazard, or "
    "ProportionalHazards for a known log hazard ratio.",
}


def response_columns(
    formula: str, frame: pd.DataFrame, caller: Mapping[str, Any], labelled: bool
) -> dict[str, set[str]]:
    """Return the variables that each part of a survival formula's left-hand side reads."""
    scope = Scope(frame, _Caller(caller, labelled, frame.index))
    left = translate(split(formula)[0], {c for c in frame.columns if isinstance(c, str)})
    parts = parse_response(left, "survival")
    return {role: set(scope.bind(code).columns) for role, code in parts.items()}


def sample_from_formula(
    formula: str,
    data: Any,
    *,
    caller: Mapping[str, Any],
    model: str,
    outcome: str,
    roles: Mapping[str | None, str],
    grouping: Collection[str] = ("strata", "cluster"),
    subset: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    missing: str = "drop",
    extra_terms: Mapping[str, str] | None = None,
    extra_columns: Mapping[str, Any] | None = None,
    extra_groups: Mapping[str, Any] | None = None,
    absorbs: bool = True,
    labelled: bool = True,
) -> Sample:
    """Evaluate a formula on the complete rows of ``data``.

    Parameters
    ----------
    formula, data, subset, weights, freq_weights, missing
        As the user gave them.
    caller : mapping
        The variables visible where the user called.
    model : str
        The model's name, for messages.
    outcome : {"survival", "interval", "competing", "semi-competing"}
        The form of the left-hand side; "interval" allows that of "survival" too.
    roles : mapping
        The block that takes bare terms (key None), ``const()`` terms and ``prop()`` terms.
        A special without an entry is refused.
    grouping : collection of str
        Which of ``strata()``, ``cluster()``, ``frailty()`` and ``offset()`` the model honours. Any
        offsets make the block ``"offset"``.
    extra_terms : mapping, optional
        More right-hand sides by name, coded on the same rows as the blocks ``"name:block"``.
    extra_columns : mapping, optional
        More columns or arrays by name. They join the outcome unchecked, as ``Variable``
        objects, and their missing values drop no row.
    extra_groups : mapping, optional
        More right-hand sides of ``strata()`` alone, by option. Each joins the outcome as the
        codes ``"option_group"``.
    absorbs : bool
        Whether the baseline can take up a constant added to the hazard.
    labelled : bool
        False if ``data`` was converted from a table that has no row labels.
    """
    frame, labelled = as_frame(data), labelled and has_labels(data)
    scope = Scope(frame, _Caller(caller, labelled, frame.index))
    known = dict.fromkeys(c for c in frame.columns if isinstance(c, str))
    left, right = split(formula)
    left = translate(left, known)
    response = {role: scope.bind(code) for role, code in parse_response(left, outcome).items()}
    door = WeightsDoor(weights)
    given = _named_or_given(frame, labelled, {"weights": door.values, "freq_weights": freq_weights})
    scope.counts = given["freq_weights"][1] if "freq_weights" in given else None
    extras = _named_or_given(frame, labelled, extra_columns or {})

    texts = {"": right}
    for name, text in (extra_terms or {}).items():
        before, texts[f"{name}:"] = split(text if "~" in str(text) else f"~ {text}")
        if before:
            raise ValueError(f"The formula for {name!r} must be one-sided, as in '~ age'.")
    taken = {*scope.columns, *(label for label, _ in (*given.values(), *extras.values()))}
    sides = {prefix: _read_side(text, scope, known, taken) for prefix, text in texts.items()}
    pieces = list(dict.fromkeys(p for terms in sides.values() for term in terms for p in term))
    _check_specials(sides, pieces, model, {*roles, *grouping})
    expressions = {code: scope.bind(code) for piece in pieces for code in piece.codes}
    groupings = {
        option: [scope.bind(code) for code in _strata_codes(option, text, known)]
        for option, text in (extra_groups or {}).items()
        if text is not None
    }

    chosen = _subset(beside(subset, labelled), scope, known) & door.sampled(
        frame.index, frame, labelled
    )
    needed = [e for role, e in response.items() if role not in may_be_missing(response)]
    flags = gaps_by_column(
        chain(needed, expressions.values(), *groupings.values()), scope.columns, scope.variables
    )
    if "left" in response:
        ends = [response[role].gaps(scope.columns, scope.variables) for role in ("left", "right")]
        flags[shown(left)] = np.all([np.any(list(end.values()), axis=0) for end in ends], axis=0)
    flags.update({label: absent(values) for label, values in given.values()})
    keep = complete_rows(flags, frame.index, chosen, missing)
    keep, checked_weights = drop_weightless(given, frame.index, keep)
    index = frame.index if keep.all() else frame.index[keep]
    read = reader(scope.columns, keep)

    def variable(expression: Expression) -> Variable:
        value = expression.evaluate(
            read, scope.variables, True, checked_weights.get("freq_weights")
        )
        value = value.values if isinstance(value, Levels) else value
        value = aligned(getattr(value, "array", value), index, expression.label)
        return Variable(expression.label, tidy(value), index)

    whole = {r: scope.columns[e.bare_column] for r, e in response.items() if e.bare_column}
    arrays, remarks, notes = check_outcome(
        {role: variable(e) for role, e in response.items()}, whole
    )
    notes += warn_of_uncut(flags, chosen, frame.index)
    notes += [note for e in response.values() for note in warn_of_blanks_in(e, read)]
    for role, (label, values) in extras.items():
        arrays[role] = Variable(label, tidy(values)[keep], index)
    sample = Sample(
        arrays,
        {},
        index,
        shown(left),
        {role: expression.label for role, expression in response.items()},
        n_dropped=int(chosen.sum() - keep.sum()),
        weights=checked_weights.get("weights"),
        freq_weights=checked_weights.get("freq_weights"),
        formula=" ".join(formula.split()),
        remarks=remarks,
        notes=notes,
    )
    for piece in pieces:
        if piece.special == "cluster":
            set_groups(sample, variable(expressions[piece.codes[0]]))
        elif piece.special == "frailty":
            set_frailty(sample, variable(expressions[piece.codes[0]]))
    grouped = {p.special: expressions[p.codes[0]].bare_column for p in pieces}
    statuses = [e.columns for role, e in response.items() if role in STATUSES]
    door.attach(
        sample,
        keep,
        scope.columns.get(grouped.get("cluster", grouped.get("frailty")) or ""),
        {names[0]: scope.columns[names[0]] for names in statuses if len(names) == 1},
    )
    for option, grouping_by in groupings.items():
        coded = [group_codes(variable(expression), sample) for expression in grouping_by]
        if coded:
            codes, levels = map(list, zip(*coded, strict=True))
            arrays[f"{option}_group"] = combine_strata(codes, levels)[0]
    single = [name for name, values in scope.columns.items() if is_single(values)]
    coding = Coding(variables=scope.variables, single=single)
    _code_sides(sample, sides, pieces, roles, expressions, read, coding, absorbs)
    for text in texts.values():
        sample.notes += warn_of_powers(translate(text, known))
    check_mixed_terms(sample, sides, roles, model)
    copies = outcome_in_columns(sample, events=False)
    warn_of_outcome(sample, copies | outcome_in_terms(sides, response, expressions))
    return sample


class _Caller(Mapping[str, Any]):
    """The caller's variables, each converted when a formula names it."""

    def __init__(self, variables: Mapping[str, Any], labelled: bool, index: pd.Index) -> None:
        self._variables, self._labelled, self._index = variables, labelled, index

    def __getitem__(self, name: str) -> Any:
        value = self._variables[name]
        if is_foreign_frame(value):
            # Only to be refused as any frame is, so a lazy one is not run.
            return pd.DataFrame()
        if isinstance(value, pd.DataFrame) or type(value).__name__ == "Expr":
            return value
        read = beside(value, self._labelled)
        if read is value or np.ndim(read) != 1 or isinstance(read, pd.Series):
            return read
        if len(read) == len(self._index):
            return pd.Series(read, self._index)
        # A Series of another length is a table to look values up in, by its labels.
        return value if isinstance(value, pd.Series) else np.asarray(read)

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)


def reader(columns: Mapping[str, Any], keep: np.ndarray) -> Reader:
    """Return a function that gives the kept rows of a column, tidied once."""
    everything = keep.all()

    @functools.cache
    def read(name: str) -> pd.Series:
        return tidy(columns[name] if everything else columns[name][keep])

    return read


def _named_or_given(
    frame: pd.DataFrame, labelled: bool, options: Mapping[str, Any]
) -> dict[str, tuple[str, Any]]:
    """Return the label and the values of each option that is a column name or an array."""
    return {
        role: (value, column(frame, value))
        if isinstance(value, str)
        else (role, aligned(beside(value, labelled), frame.index, role))
        for role, value in options.items()
        if value is not None
    }


def _read_side(text: str, scope: Scope, known: Collection[str], taken: set[str]) -> Terms:
    """Parse a right-hand side, where ``.`` is every column that has no other role."""
    # With a stand-in for the dot, and nothing subtracted, every piece typed can be checked:
    # `. - agee` must not quietly keep age.
    typed = translate(text, known, dot=[_DOT])
    if _DOT not in typed:
        return parse_terms(typed)
    taken = set(taken)
    unnamed = [name for name in scope.frame.columns if not isinstance(name, str)]
    if unnamed:
        raise ValueError(
            f"'.' cannot stand for the columns {listing(unnamed)}, whose names are not text. "
            "Rename them, as with data.rename(columns=str)."
        )
    for piece in {p for term in parse_terms(typed.replace("-", "+")) for p in term}:
        if piece.codes != (_DOT,) and (piece.special or piece.codes[0].isidentifier()):
            columns = [name for code in piece.codes for name in scope.bind(code).columns]
            taken.update(columns if piece.special else ())
    return parse_terms(translate(text, known, [name for name in known if name not in taken]))


def _strata_codes(option: str, text: Any, known: Collection[str]) -> list[str]:
    """Return the variables of an option that is a formula of ``strata()`` terms."""
    if isinstance(text, str):
        left, right = split(text if "~" in text else f"~ {text}")
        pieces = [p for term in parse_terms(translate(right, known, [_DOT])) for p in term]
        if not left and all(piece.special == "strata" for piece in pieces):
            return list(dict.fromkeys(code for piece in pieces for code in piece.codes))
    raise ValueError(
        f"{option} must be a one-sided formula of strata(), as in '~ strata(arm)' or "
        "'~ strata(arm, cut(age, 3))'."
    )


def _check_specials(
    sides: Mapping[str, Terms], pieces: list[TermPiece], model: str, allowed: set[str | None]
) -> None:
    for piece in pieces:
        if piece.special is not None and piece.special not in allowed:
            raise ValueError(
                f"{model} does not take {piece.special}() terms. {_ELSEWHERE[piece.special]}"
            )
    for special in GROUPS:
        found = [piece.label for piece in pieces if piece.special == special]
        if len(found) > 1:
            raise ValueError(
                f"Only one {special}() term is allowed, but there are {listing(found)}."
            )
    for term in (term for terms in sides.values() for term in terms if len(term) > 1):
        specials = {piece.special for piece in term}
        name = ":".join(piece.label for piece in term)
        for special in (*GROUPS, "offset"):
            if special in specials:
                raise ValueError(f"{special}() cannot be part of an interaction: {name!r}.")
        if {"const", "prop"} <= specials:
            raise ValueError(f"{name!r} mixes const() and prop(); a term is one or the other.")
        if specials != {"strata"} and any(len(piece.codes) > 1 for piece in term):
            raise ValueError(f"In the interaction {name!r}, give strata() one variable.")


def _subset(subset: Any, scope: Scope, known: Collection[str]) -> np.ndarray:
    """Return the rows chosen by a mask, by index labels or by an expression."""
    index = scope.frame.index
    if subset is None:
        return np.ones(len(index), dtype=bool)
    if isinstance(subset, str):
        # A scope of its own: the variables it uses play no part in prediction.
        scope = Scope(scope.frame, scope.caller)
        expression = scope.bind(translate(subset, known))
        flags = expression.gaps(scope.columns, scope.variables)
        chosen = complete_rows(flags, index, np.ones(len(index), dtype=bool), "drop")
        value = tidy(expression.evaluate(reader(scope.columns, chosen), scope.variables, True))
        if value.dtype != bool:
            raise ValueError(f"The subset {subset!r} must be true or false for each row.")
        chosen[chosen.copy()] = value.to_numpy()
        warn_of_blanks_in(expression, reader(scope.columns, chosen))
        return chosen
    if isinstance(subset, pd.DataFrame) and subset.shape[1] == 1:
        subset = subset.iloc[:, 0]
    if np.ndim(subset) == 0:
        raise ValueError("subset must be a boolean mask, a list of index labels or an expression.")
    if pd.api.types.infer_dtype(subset, skipna=True) == "boolean":
        mask = pd.array(pd.Series(aligned(subset, index, "subset")), dtype="boolean")
        return mask.to_numpy(dtype=bool, na_value=False)
    labels = pd.Index(subset)
    if not labels.isin(index).all():
        absent = listing(labels[~labels.isin(index)])
        raise ValueError(f"subset has labels that are not in the index of the data: {absent}.")
    if labels.has_duplicates and (index.is_unique or labels.isin([0, 1]).all()):
        raise ValueError(
            "subset repeats index labels. Pass a mask as booleans, not as 0/1; "
            "to repeat rows, use freq_weights."
        )
    chosen = index.isin(labels)
    if labels.has_duplicates and chosen.sum() != len(labels):
        raise ValueError(
            "The data's index repeats, so subset's labels also name other rows. Pass a mask."
        )
    return chosen


def _code_sides(
    sample: Sample,
    sides: Mapping[str, Terms],
    pieces: list[TermPiece],
    roles: Mapping[str | None, str],
    expressions: Mapping[str, Expression],
    read: Reader,
    coding: Coding,
    absorbs: bool,
) -> None:
    """Fill in the sample's design blocks, strata and coding."""
    sample.coding, variables = coding, coding.variables
    encoded: dict[str, np.ndarray] = {}
    contrasts = {}

    def key(piece: TermPiece, code: str) -> str:
        return f"{piece.special}({code})" if piece.special in ("strata", "offset") else code

    for piece in (p for p in pieces if p.special not in GROUPS):
        for code in piece.codes:
            name = key(piece, code)
            if name not in encoded:
                grouping = piece.special == "strata"
                coding.factors[name], encoded[name], contrasts[name] = learn_factor(
                    expressions[code], read, variables, sample.index, grouping, sample.freq_weights
                )
                coding.strata += [name] * grouping
    sample.notes += dict.fromkeys(n for f in coding.factors.values() for n in f.notes)
    for expression in (e for e in expressions.values() if e.bare_column is None):
        for name in expression.columns:
            kind = read(name).dtype
            if isinstance(kind, pd.CategoricalDtype) and kind.ordered:
                coding.orders[name] = [plain(level) for level in kind.categories]
    if coding.strata:
        sample.strata, sample.strata_levels = combine_strata(
            [encoded[k] for k in coding.strata],
            [coding.factors[k].levels or [] for k in coding.strata],
        )

    groups = {prefix: _coding_groups(terms, roles) for prefix, terms in sides.items()}
    by_key = [
        {frozenset(key(p, p.codes[0]) for p in term): role for term, role in group}
        for side in groups.values()
        for group in side
    ]
    sample.notes += centre_far_covariates(by_key, coding.factors, encoded, absorbs)
    for prefix, side in groups.items():
        for block in dict.fromkeys(roles.values()):
            coding.blocks[prefix + block] = []
            sample.blocks[prefix + block] = Block(np.empty(0), [], {})
        for group in side:
            pairs = [[(p.label, key(p, p.codes[0])) for p in term] for term, _ in group]
            coded = code_terms(pairs, coding.factors, contrasts)
            for (term, role), (names, products) in zip(group, coded, strict=True):
                if role is not None:
                    target = sample.blocks[prefix + role]
                    start = len(target.names)
                    label = ":".join(piece.label for piece in term)
                    target.terms[label] = list(range(start, start + len(names)))
                    target.names += names
                    coding.blocks[prefix + role] += products
    for name, target in sample.blocks.items():
        target.values = coding.matrix(name, encoded, len(sample))
        refuse_constant(target)
    offsets = {key(p, p.codes[0]): p.label for p in pieces if p.special == "offset"}
    if offsets:
        _code_offsets(sample, coding, offsets, encoded)


def _code_offsets(
    sample: Sample, coding: Coding, labels: Mapping[str, str], encoded: Mapping[str, np.ndarray]
) -> None:
    """Give the sample a block with a column for each offset. Unlike a term, one may be constant."""
    for key, label in labels.items():
        if coding.factors[key].levels is not None or coding.factors[key].width > 1:
            raise ValueError(f"{label!r} must give one number for each row, and not a category.")
    coding.blocks["offset"] = [[(key, None)] for key in labels]
    names = list(labels.values())
    values = coding.matrix("offset", encoded, len(sample))
    sample.blocks["offset"] = Block(values, names, {name: [j] for j, name in enumerate(names)})


def _coding_groups(
    terms: Terms, roles: Mapping[str | None, str]
) -> list[list[tuple[tuple[TermPiece, ...], str | None]]]:
    """Return the additive and the multiplicative terms, each with the block that takes it.

    Which contrasts a term needs depends on the others that act on the same scale, so each
    group is coded as one model. Strata that interact join it with no block of their own.
    """
    groups: dict[bool, dict[frozenset[str], tuple[tuple[TermPiece, ...], str | None]]] = {}
    for term in terms:
        specials = {piece.special for piece in term}
        if specials <= {"strata", "offset", *GROUPS}:
            continue
        special = next((s for s in ("prop", "const") if s in specials), None)
        group = groups.setdefault(special == "prop" and roles["prop"] != roles[None], {})
        labels = frozenset(piece.label for piece in term)
        if labels in group or len(labels) < len(term):
            raise ValueError(
                f"{':'.join(p.label for p in term)!r} appears both with and without const(). "
                "Keep one of the two."
            )
        group[labels] = (term, roles[special])
        for piece in (p for p in term if p.special == "strata"):
            group.setdefault(frozenset([piece.label]), ((piece,), None))
    return [sorted(group.values(), key=lambda item: len(item[0])) for group in groups.values()]
