"""Put any mix of results side by side."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .._base.results import Results
from .._base.term_labels import readable
from .._output.escaping import one_line
from .._support.options import listing, nearest, one_of
from ..effects._effects import Effects, effect_aliases
from ..effects._standardized import StandardizedCurves
from ._comparison import Comparison
from ._footer import STATISTICS, attributed, footer_rows, legend, level
from ._numbers import REFERENCE, Style, places, star_levels
from ._reading import (
    RATIO,
    THETA,
    EffectsReading,
    Reading,
    ShownEstimate,
    reading_of,
    share_aliases,
)
from ._sheet import Entry, Row, Sheet

_Result = Results | Effects | StandardizedCurves


def compare(
    results: Any,
    names: Sequence[str] | None = None,
    *,
    per: float = 1,
    digits: int = 3,
    decimals: int | None = None,
    show: str = "se",
    alpha: float = 0.05,
    ratios: bool = False,
    stars: bool | Sequence[float] = False,
    inline: bool = False,
    terms: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    outcomes: Mapping[Any, str] | None = None,
    time_unit: str | None = None,
    footer: Sequence[str] = ("nobs", "n_events", "cov_type", "llf"),
    title: str | None = None,
    notes: Sequence[str] | None = None,
    reference: bool = False,
    pvalues: bool = False,
) -> Comparison:
    """Make a table of one fit or several, with a column for each cause or transition.

    Excess risks, log ratios and the frailty variance each have their own panel, so that one row
    never mixes scales.

    Parameters
    ----------
    results : results, or a list or dict of them
        Fitted models, or what the functions of ``effects`` return. The keys of a dict name them.
    names : list of str, optional
        A different name for each fit; by default ``Model 1``, ``Model 2``, ...
    per : float, default 1
        Show excess events per this many units of person-time. Nothing else is scaled.
    digits : int, default 3
        Significant digits. The whole part of a number is never rounded.
    decimals : int, optional
        Fixed decimal places instead. A number that would round to zero gets as many more as it
        needs to show one digit.
    show : {"se", "ci"}
        The standard error, or the confidence interval of ``summary_frame``.
    alpha : float, default 0.05
        The intervals have level ``1 - alpha``.
    ratios : bool, default False
        Show hazard or odds ratios in place of their logs. It needs ``show="ci"``. A number that
        would round to 1 gets as many more digits as it needs to differ from it.
    stars : bool or list of float, default False
        True marks p-values below 0.05, 0.01 and 0.001; a list gives other levels.
    inline : bool, default False
        Put the parentheses beside the estimate, not under it.
    terms : list of str, optional
        The parameters or terms to show, in order, without their cause or transition. A note
        names the rest. For standardised curves, these are ``"risk"``, ``"risk difference"``,
        ``"risk ratio"``, ``"rmst"`` and ``"rmst difference"``.
    labels : dict, optional
        New names for parameters. Those of different fits that get one name share a row.
    outcomes : dict, optional
        New names for causes and transitions.
    time_unit : str, optional
        The unit of the time column, such as ``"month"``, for the heading. It converts nothing.
    footer : list of str
        Any of ``"nobs"``, ``"n_events"``, ``"person_time"``, ``"cov_type"``, ``"llf"``, ``"aic"``
        and ``"bic"``, in order. A row that no fit has is left out.
    title : str, optional
        The caption.
    notes : list of str, optional
        Notes to print in place of the cautions from the fits' summaries.
    reference : bool, default False
        Give each factor's reference level a row, and write its levels as ``stage: II``.
        ``labels`` may then also rename a whole variable.
    pvalues : bool, default False
        Add a column of p-values after each column of estimates.

    Returns
    -------
    Comparison
        It prints as text, renders in a notebook, and has a method for each other format.

    Examples
    --------
    >>> from addhaz import AdditiveHazards, datasets
    >>> leukemia = datasets.load_leukemia()
    >>> fit = AdditiveHazards.from_formula("Surv(time, event) ~ treated", leukemia).fit()
    >>> compare(fit, per=100, show="ci").to_frame().iloc[0, 0]
    '-9.26 (-14.6, -3.94)'
    """
    style = Style(
        *places(digits, decimals),
        one_of("show", show, ("se", "ci")),
        star_levels(stars),
    )
    for option, flag in {"inline": inline, "reference": reference, "pvalues": pvalues}.items():
        one_of(option, flag, (False, True))
    if one_of("ratios", ratios, (False, True)) and show != "ci":
        raise ValueError("A standard error belongs to the log ratio. With ratios, use show='ci'.")
    totals = [one_of("Each item of footer", item, STATISTICS) for item in _texts("footer", footer)]
    unit = None if time_unit is None else _text("time_unit", time_unit).removesuffix("s")
    fits = {
        name: reading_of(fit)(fit, alpha, per, unit) for name, fit in _named(results, names).items()
    }

    share_aliases(list(fits.values()))
    estimates = [estimate for fit in fits.values() for estimate in fit.estimates]
    known = [alias for e in estimates for alias in e.aliases]
    spelled = [e for x in estimates for e in (x.name, x.reference) if reference and e]
    renamed = _renaming("labels", labels, known + [a for e in spelled for a in effect_aliases(e)])
    order = None if terms is None else _texts("terms", terms)
    _require_known("terms", order or (), known + [term for e in estimates for term in e.term])
    if reference:
        renamed = {e.name: e.for_reader(renamed) for e in estimates} | {
            e.reference: readable(e.reference, renamed) for e in estimates if e.reference
        }
    panels = _panels(fits, order, renamed, style, ratios)

    own = {name: _notes_of(fit, order, renamed, style, notes is None) for name, fit in fits.items()}
    extra = [] if notes is None else _texts("notes", notes)
    sheet = Sheet(
        None if title is None else _text("title", title),
        _headings(fits, outcomes),
        panels,
        footer_rows(list(fits.values()), list(dict.fromkeys(totals))),
        [legend(style, alpha), *map(one_line, attributed(own)), *extra],
        ("se",) if show == "se" else (f"{level(alpha)} lower", f"{level(alpha)} upper"),
        inline,
    )
    return Comparison(sheet.with_pvalues() if pvalues else sheet)


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be a string, not {value!r}.")
    return one_line(value)


def _texts(name: str, values: Any) -> list[str]:
    if isinstance(values, Mapping | set) or not isinstance(values, Iterable):
        hint = " To rename terms, use labels=." * (name == "terms")
        raise ValueError(f"{name} must be a list of strings, not {values!r}.{hint}")
    return [one_line(str(value)) for value in ([values] if isinstance(values, str) else values)]


def _named(results: Any, names: Any) -> dict[str, Any]:
    if isinstance(results, Mapping):
        if names is not None:
            raise ValueError("The keys of results already name the fits. Leave out names.")
        names, results = list(results), list(results.values())
    several = isinstance(results, Iterable) and not isinstance(results, str)
    fits = list(results) if several else [results]
    if not fits:
        raise ValueError("results is empty. Give at least one fitted model.")
    if isinstance(names, _Result):
        raise ValueError("Put the fits in one list, as in compare([first, second]).")
    for fit in fits:
        if not isinstance(fit, _Result):
            hint = " Call its fit() first." * hasattr(fit, "fit")
            hint += " Export its summary_frame() instead." * hasattr(fit, "summary_frame")
            raise ValueError(
                f"results must be fitted addhaz models, not {type(fit).__name__}.{hint}"
            )
    default = [f"Model {k}" for k in range(1, len(fits) + 1)]
    texts = default if names is None else _texts("names", names)
    if len(texts) != len(fits) or len(set(texts)) != len(fits):
        raise ValueError(
            f"names must give a different name to each of the {len(fits)} fits, not {texts}."
        )
    return dict(zip(texts, fits, strict=True))


def _require_known(option: str, given: Iterable[str], known: Sequence[str]) -> None:
    choices = list(dict.fromkeys(map(one_line, known)))
    for name in given:
        if name not in choices:
            remedy = f"Use one of {listing(choices, 20)}." if choices else f"Leave out {option}."
            raise ValueError(
                f"{option} names {name!r}, which no fit has. {remedy}{nearest(name, choices)}"
            )


def _renaming(option: str, mapping: Any, known: Sequence[str]) -> dict[str, str]:
    if mapping is None:
        return {}
    if not isinstance(mapping, Mapping):
        raise ValueError(f"{option} must be a dict from present names to new ones.")
    renamed = {one_line(str(key)): one_line(str(value)) for key, value in mapping.items()}
    _require_known(option, renamed, known)
    return renamed


def _headings(fits: Mapping[str, Reading], outcomes: Any) -> list[tuple[str, list[str]]]:
    known = [outcome for fit in fits.values() for outcome in fit.events if outcome is not None]
    renamed = _renaming("outcomes", outcomes, known)
    headings = []
    for name, fit in fits.items():
        own = [
            "" if key is None else renamed.get(one_line(key), one_line(fit.outcome_label(key)))
            for key in fit.events
        ]
        if len(set(own)) < len(own):
            raise ValueError(f"outcomes gives two columns of {name!r} one name. Make them differ.")
        headings.append((name, own))
    return headings


def _label(estimate: ShownEstimate, renamed: Mapping[str, str]) -> str:
    aliases = map(one_line, estimate.aliases)
    return next((renamed[a] for a in aliases if a in renamed), one_line(estimate.name))


def _rank(estimate: ShownEstimate, order: Sequence[str] | None) -> int | None:
    """Return where ``terms`` puts an estimate, or None if it is left out."""
    if order is None:
        return 0
    names = map(one_line, (*estimate.aliases, *estimate.term))
    return next((order.index(name) for name in names if name in order), None)


def _panels(
    fits: Mapping[str, Reading],
    order: Sequence[str] | None,
    renamed: Mapping[str, str],
    style: Style,
    ratios: bool,
) -> dict[str, list[Row]]:
    shown = [
        (e.kind, rank, name, e)
        for name, fit in fits.items()
        for e in fit.estimates
        if (rank := _rank(e, order)) is not None
    ]
    if not shown:
        raise ValueError("There is nothing to show. Give a fit with covariates, and some terms.")
    found: dict[str, dict[str, dict[tuple[str, str | None], Entry]]] = {}
    for kind, _, name, estimate in sorted(shown, key=lambda item: item[:2]):
        exponentiate = ratios and kind == RATIO
        heading = estimate.heading
        heading = heading.removeprefix("Log ").capitalize() if exponentiate else heading
        label, rows = _label(estimate, renamed), found.setdefault(heading, {})
        # Reference levels are renamed only if they are to be shown.
        if estimate.reference in renamed:
            base = rows.setdefault(one_line(renamed[str(estimate.reference)]), {})
            base.setdefault((name, estimate.outcome), Entry(REFERENCE))
        row = rows.setdefault(label, {})
        if (name, estimate.outcome) in row:
            raise ValueError(
                f"Two parameters of {name!r} would both be called {label!r}. "
                "Tell them apart with labels=."
            )
        span = len(fits[name].events) if estimate.outcome is None else 1
        row[name, estimate.outcome] = (
            Entry("time-varying", span)
            if estimate.numbers is None
            else style.entry(estimate.numbers, span, exponentiate)
        )
    return {
        heading: [Row(label, _entries(fits, row)) for label, row in rows.items()]
        for heading, rows in found.items()
    }


def _entries(
    fits: Mapping[str, Reading], row: Mapping[tuple[str, str | None], Entry]
) -> list[Entry]:
    """Fill a row; what belongs to a whole fit spans its columns."""
    return [
        row.get((name, outcome), Entry())
        for name, fit in fits.items()
        for outcome in ([None] if (name, None) in row else fit.events)
    ]


def _notes_of(
    fit: Reading,
    order: Sequence[str] | None,
    renamed: Mapping[str, str],
    style: Style,
    cautions: bool,
) -> list[str]:
    hidden = [_label(e, renamed) for e in fit.estimates if _rank(e, order) is None]
    # Effects that are left out adjust nothing, so a reader need not know of them.
    hidden = [] if isinstance(fit, EffectsReading) else hidden
    notes = [f"Also in the model: {', '.join(dict.fromkeys(hidden))}."] if hidden else []
    for theta in (e for e in fit.estimates if e.kind == THETA and _rank(e, order) is not None):
        if style.show == "ci":
            wald = fit.theta_is_wald()
            method = "a Wald interval for its square root" if wald else "by profile likelihood"
            notes.append(f"The interval of the frailty variance is {method}.")
        elif theta.numbers["coef"] == 0:
            notes.append("A frailty variance of 0, its lower limit, has no standard error.")
    return notes + fit.cautions() * cautions
