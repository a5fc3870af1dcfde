"""Learning how much each variable counts for the others, from readings hidden in all at once."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spadapt.data.panel import Panel
from spadapt.joint.cells import Cells, View, cells_of
from spadapt.joint.link import Link, useful_helpers
from spadapt.joint.overlap import Overlap, order_in_time
from spadapt.joint.refinement import Refinement
from spadapt.joint.unmeasured import Unmeasured, errors_at_new_stations
from spadapt.joint.variable import WILDEST, Variable
from spadapt.model.model import Model

# The share of the cells that a round hides in gaps of each length.
HIDDEN = {1: 0.09, 4: 0.03, 16: 0.04, 64: 0.07}
ROUNDS = 2  # with these, the links cost less than the variables' own fits
ENOUGH_CELLS = 100_000  # hidden readings of a variable, after which no round is added
BLOCKS = 39  # of successive steps; errors in different blocks count as independent

# One round: each variable with all its readings, and without the hidden ones.
Round = dict[str, tuple[Variable, Variable]]


@dataclass(frozen=True)
class Help:
    """What one variable takes from its `helpers`."""

    helpers: tuple[str, ...]
    link: Link
    refinement: Refinement | None
    unmeasured: Unmeasured | None = None

    def among(self, present: Container[str]) -> Self | None:
        """With only those helpers; the link alone allows for one that is not there at all."""
        kept = [k for k, name in enumerate(self.helpers) if name in present]
        if len(kept) == len(self.helpers):
            return self
        helpers, unmeasured = tuple(self.helpers[k] for k in kept), self.unmeasured
        unmeasured = unmeasured and replace(unmeasured, link=unmeasured.link.among(kept))
        return type(self)(helpers, self.link.among(kept), None, unmeasured) if kept else None

    def __call__(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """(C,) the shift of a prediction in its standard deviations, and the factor on those."""
        linear = self.link(cells)
        return linear if self.refinement is None else self.refinement(cells, *linear)


def fit_help(
    models: Mapping[str, Model], panels: Mapping[str, Panel], seed: int
) -> tuple[dict[str, Help], dict[str, Help]]:
    """For the variables that gain from others: with later steps, and without."""
    if len(models) < 2:
        return {}, {}
    whole = {name: Variable(model.condition(panels[name])) for name, model in models.items()}
    overlaps = {
        name: {other: whole[other].seen_from(panels[name]) for other in whole} for name in whole
    }
    smoothing = filtering = _links(whole, overlaps, False, seed)
    if any(model.uses_time for model in models.values()):
        causal = {name: Variable(models[name].condition(panels[name], True)) for name in whole}
        filtering = _links(causal, overlaps, True, seed)
    errors = errors_at_new_stations(whole, overlaps) if smoothing or filtering else {}

    def completed(name: str, help: Help) -> Help:
        others = [overlaps[name][other].take(errors[other]) for other in help.helpers]
        return replace(help, unmeasured=Unmeasured.fit(whole[name], errors[name], others))

    first, second = (
        {n: completed(n, x) for n, x in each.items()} for each in (smoothing, filtering)
    )
    return first, second


def _links(
    whole: Mapping[str, Variable],
    overlaps: Mapping[str, Mapping[str, Overlap]],
    causal: bool,
    seed: int,
) -> dict[str, Help]:
    """A causal link is linear, and one round will do."""
    rng, found = np.random.default_rng(seed), {}
    largest = max(np.count_nonzero(~each.gaps) for each in whole.values())
    count = 1 if causal else min(ROUNDS, int(ENOUGH_CELLS / sum(HIDDEN.values()) / largest) + 1)
    rounds = [_round(whole, overlaps, rng) for _ in range(count)]
    for name in whole:
        others = [other for other, each in overlaps[name].items() if other != name]
        others = [other for other in others if not overlaps[name][other].is_empty]
        if not others:
            continue
        parts = [_hidden_cells(each, name, others, overlaps[name]) for each in rounds]
        cells = Cells.joined([part[0] for part in parts])
        errors, blocks = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
        if len(kept := useful_helpers(cells, errors, blocks)):
            link = Link.fit(cells := cells.of_helpers(kept), errors)
            refinement = None if causal else Refinement.fit(link, cells, errors, blocks, seed)
            found[name] = Help(tuple(others[k] for k in kept), link, refinement)
    return found


def _round(
    whole: Mapping[str, Variable],
    overlaps: Mapping[str, Mapping[str, Overlap]],
    rng: np.random.Generator,
) -> Round:
    """The same cells are hidden in every variable, so that one run of each serves all pairs."""
    masks: dict[str, np.ndarray] = {}
    for name, variable in whole.items():
        hidden, panel = np.empty(variable.gaps.shape, bool), variable.panel
        hidden[order_in_time(panel)] = _gaps(panel.n_steps, panel.n_sites, rng)
        for earlier, mask in masks.items():
            hidden = overlaps[name][earlier].take(mask, hidden)
        masks[name] = hidden
    return {name: (each, each.without(masks[name])) for name, each in whole.items()}


def _gaps(n_steps: int, n_sites: int, rng: np.random.Generator) -> np.ndarray:
    hidden = np.zeros((n_steps, n_sites), bool)
    for length, share in HIDDEN.items():
        length = min(length, max(n_steps // 8, 1))
        starts = np.cumsum(rng.random((n_steps + length, n_sites)) < share / length, axis=0)
        hidden |= starts[length:] > starts[:-length]
    return hidden


def _hidden_cells(
    found: Round, name: str, others: list[str], overlaps: Mapping[str, Overlap]
) -> tuple[Cells, np.ndarray, np.ndarray]:
    """The hidden readings of one variable, with their standardised errors and their blocks."""
    whole, shown = found[name]
    rows, columns = order_in_time(whole.panel), np.arange(whole.panel.n_sites)
    helpers = []
    for other in others:
        helper, before = found[other][0], found[other][1].normal
        news = helper.news(before, before)  # only readings teach the link
        helpers.append(View.of(helper, overlaps[other].part(rows, columns), before, news))
    target = View.of(shown, Overlap(rows, columns), shown.normal)
    errors = whole.quantity.errors(whole.readings, shown.normal)[rows]
    chosen = shown.gaps[rows] & ~np.isnan(errors)
    cells = cells_of(target, helpers, chosen, with_context=not whole.posterior.causal)
    # With few steps, the blocks are groups of stations too.
    blocks = np.flatnonzero(chosen) * BLOCKS // chosen.size
    return cells, errors[chosen].clip(-WILDEST, WILDEST), blocks
