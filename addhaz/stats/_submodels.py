"""The models that hold some of a model's terms, on the same rows and with the same coding."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._base.model import Model
from .._base.protocol import build, specification
from .._data.sample import Block
from .._formula.coding import Product
from .._formula.syntax import shown
from .._support.options import listing, nearest


@dataclass
class _Term:
    """A term's block, label and columns there, and the products of factors that code it."""

    block: str
    label: str
    columns: list[int]
    products: list[Product]

    @property
    def factors(self) -> frozenset[str]:
        return frozenset(key for p in self.products for key, _ in p) or frozenset([self.label])


class Submodels:
    """``terms`` names those that can be selected: all but offsets and time-varying ones."""

    def __init__(self, model: Model) -> None:
        self._kind, (self._sample, self._options, *_) = type(model), specification(model)
        if any(":" in key for key in self._sample.blocks):
            raise ValueError(
                "stepwise moves a term in every transition at once, so it does not take a model "
                "built with transitions=."
            )
        self._all: dict[str, _Term] = {}
        for key, block in self._sample.blocks.items():
            for label, columns in block.terms.items():
                self._all[label] = _Term(key, label, columns, self._products(key, columns))
        self.terms = [n for n, t in self._all.items() if t.block not in ("varying", "offset")]
        if not self.terms:
            raise ValueError("The model has no constant effects to select from.")
        self._require_shared_margins()

    def _products(self, block: str, columns: list[int]) -> list[Product]:
        coding = self._sample.coding
        if coding is None:
            return []
        products = coding.blocks[block]
        widths = [math.prod(coding.shape(product)) for product in products]
        starts = itertools.accumulate(widths, initial=0)
        return [p for p, start in zip(products, starts, strict=False) if start in columns]

    def _same_scale(self, first: _Term, second: _Term) -> bool:
        return (first.block == "prop") == (second.block == "prop")

    def _contains(self, outer: str, inner: str) -> bool:
        first, second = self._all[outer], self._all[inner]
        return self._same_scale(first, second) and second.factors < first.factors

    def _require_shared_margins(self) -> None:
        """Refuse interactions that stand in for a margin, since each then codes the other."""
        for first, second in itertools.combinations(self._all.values(), 2):
            shared = first.factors & second.factors
            if not shared or not self._same_scale(first, second):
                continue
            coded = [
                {key for p in term.products for key, c in p if c is not None}
                >= term.factors - shared
                for term in (first, second)
            ]
            present = all(key.startswith("strata(") for key in shared) or any(
                t.factors == shared and self._same_scale(t, first) for t in self._all.values()
            )
            if all(coded) and not present:
                raise ValueError(
                    f"{first.label!r} and {second.label!r} share "
                    f"{':'.join(map(shown, sorted(shared)))!r}, which is not a term, so neither "
                    "can be tested alone. Add it to the formula."
                )

    def with_margins(self, names: Iterable[str]) -> frozenset[str]:
        """Return the terms named, and those that they or the time-varying terms contain."""
        chosen = [name for name in self._all if name not in self.terms]
        for name in names:
            bare = re.sub(r"^const\((.*)\)$", r"\1", str(name))
            if bare not in self._all:
                raise ValueError(
                    f"{name!r} is not a term. Use one of {listing(self.terms, 20)}."
                    f"{nearest(name, self.terms)}"
                )
            chosen.append(bare)
        return frozenset(
            t for t in self.terms if any(t == name or self._contains(name, t) for name in chosen)
        )

    def movable(self, terms: Collection[str], kept: Collection[str], adding: bool) -> list[str]:
        """Return the terms that can be added to ``terms``, or else dropped from them."""
        absent = [t for t in self.terms if t not in terms]
        if adding:
            return [t for t in absent if not any(self._contains(t, other) for other in absent)]
        free = [t for t in self.terms if t in terms and t not in kept]
        return [t for t in free if not any(self._contains(other, t) for other in terms)]

    def listed(self, terms: Collection[str]) -> str:
        """Write the terms in the order of the full model."""
        return " + ".join(t for t in self.terms if t in terms) or "1"

    def places(self, model: Model, term: str) -> list[int]:
        """Return where a term's parameters lie in a model, over all causes or transitions."""
        own = self._all[term]
        names = {self._sample.blocks[own.block].names[j] for j in own.columns}
        if own.block == "prop" and self._sample.coding is None and "exog" in self._sample.blocks:
            names = {f"prop({name})" for name in names}
        return [
            j for j, p in enumerate(specification(model).parameters) if p.term and p.name in names
        ]

    def model(self, terms: Collection[str], notes: Sequence[str] = ()) -> Any:
        """Return the model with these terms."""
        sample, options = self._sample, dict(self._options)
        chosen = [t for name, t in self._all.items() if name in terms or name not in self.terms]
        blocks, products = {}, {}
        for key, block in sample.blocks.items():
            own = [term for term in chosen if term.block == key]
            columns = [j for term in own for j in term.columns]
            places = {term.label: [columns.index(j) for j in term.columns] for term in own}
            blocks[key] = Block(
                block.values.T[columns].T, [block.names[j] for j in columns], places
            )
            products[key] = [product for term in own for product in term.products]
        if options.get("columns"):
            left = {name for block in blocks.values() for name in block.names}
            options["columns"] = [name for name in options["columns"] if name in left]
        smaller = replace(
            sample,
            blocks=blocks,
            coding=sample.coding and replace(sample.coding, blocks=products),
            formula=sample.formula and self._formula(chosen),
            notes=[*sample.notes, *notes],
        )
        return build(self._kind, smaller, **options)

    def _formula(self, chosen: list[_Term]) -> str:
        sample = self._sample
        assert sample.coding is not None and sample.formula is not None
        labels = [
            ":".join(f"const({shown(key)})" for key in sorted(term.factors, key=term.label.find))
            if term.block == "exog" and "varying" in sample.blocks
            else term.label
            for term in chosen
        ]
        labels += map(shown, sample.coding.strata)
        for special in ("frailty", "cluster"):
            labels += re.findall(rf"\b{special}\((?:[^()]|\([^()]*\))*\)", sample.formula)[:1]
        return f"{sample.response} ~ {' + '.join(labels) or 1}"
