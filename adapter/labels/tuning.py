"""Learning the latent model from labels.

The training period gives the shapes: the Matérn kernel, the site biases and the basis. Their
scales, and the weight of the baseline, are then fitted on the validation period, since a first
stage is too sure of itself on the steps that it was trained on, and so are the biases and basis.
"""

import math
from dataclasses import dataclass, replace

import torch

from spadapt import sizes
from spadapt.basis.problem import BasisFit, BasisProblem
from spadapt.basis.search import Choice, Trials, search, starting_choice
from spadapt.labels.biases import SiteBiases, site_effects
from spadapt.labels.evidence import Evidence
from spadapt.labels.link import CURVATURE_BOUND, LOGISTIC_VARIANCE, Link
from spadapt.labels.model import LatentModel
from spadapt.labels.parameters import Parameters, Structure, shared_with_basis
from spadapt.labels.steps import LabelSteps
from spadapt.paper.low_rank import LowRankModel
from spadapt.settings import Options
from spadapt.space.fitting.likelihood import fit_kernel
from spadapt.training import VALIDATION_SHARE

LABEL_BUDGET = 20_000  # in each likelihood, which has about twenty parameters
MOST_MODES = 64  # a label holds at most a few bits, which pin down fewer modes than readings do
BASIS_SHARES = (0.05, 0.2, 0.6)
CLEAR_GAIN = 2.0  # in log evidence


class Shapes:
    """What the mean of a `stationary` model leaves in the labels.

    Böhning's bound turns the log likelihood into least squares on the working residuals, which are
    its gradient over ¼. The basis that gains most under the bound is therefore the Gaussian one of
    those residuals, with a row for each contrast of each step.
    """

    def __init__(
        self,
        options: Options,
        link: Link,
        steps: LabelSteps,
        stationary: LatentModel,
        seed: int,
        *,
        with_biases: bool,
    ) -> None:
        self._sites, self._shrinkage = steps.sites, options.basis.shrinkage
        # Averaging over the field flattens the link by about this factor.
        variance = stationary.amplitudes[:, None] * stationary.variance(steps.sites)
        flattening = (1 + variance / LOGISTIC_VARIANCE).rsqrt()[..., None]
        contrasts = flattening * stationary.mean(steps.sites, steps.inputs)
        missing = steps.labels.isnan()
        self.biases: SiteBiases | None = None
        if with_biases:
            effects, labelled = site_effects(link, steps.labels, contrasts), ~missing.all(0).all(0)
            sites, values = steps.sites[labelled], effects.mT.flatten(0, 1)[:, labelled]
            self.biases = SiteBiases.of(sites, values, fit_kernel(sites, values).kernel)
            contrasts += effects
        working = link.slope(steps.labels, contrasts) / CURVATURE_BOUND
        self.residuals = working.masked_fill(missing[..., None], torch.nan).mT.flatten(0, 2)
        self._problem = BasisProblem(
            self.residuals,
            steps.sites.points,
            solver="direct" if options.solver == "auto" else options.solver,
            schedule=options.schedule,
            seed=seed,
        )

    def solve(self, choice: Choice, *, basis_only: bool) -> tuple[LowRankModel, BasisFit]:
        """The basis, with the closed-form variances of the working residuals' scores."""
        penalties = choice.smoothness, choice.sparsity
        fit = self._problem.solve(choice.rank, *penalties, basis_only=basis_only)
        spectrum = LowRankModel.estimate(
            self._sites, fit.basis, fit.residuals, self.residuals.isnan(), self._shrinkage
        )
        return spectrum, fit


@dataclass(frozen=True)
class Tuned:
    """`shapes` are those of all the training steps."""

    shapes: Shapes
    structure: Structure
    parameters: Parameters
    choice: Choice
    finds_signal: bool
    trials: Trials
    weighs_basis: bool = True

    def finish(self) -> tuple[LatentModel, BasisFit]:
        spectrum, fit = self.shapes.solve(self.choice, basis_only=False)
        if not self.weighs_basis:
            spectrum = _without_variance(spectrum)
        structure = replace(self.structure, spectrum=spectrum, biases=self.shapes.biases)
        return structure.model(self.parameters), fit


def tune(options: Options, link: Link, train: LabelSteps, held: LabelSteps | None) -> Tuned:
    reporting, seed = train.reporting(), options.draw_seed()
    enough = sizes.STEPS_TO_TUNE if options.fine_scale else 2
    can_tune = held is not None or len(reporting) >= enough
    if not (can_tune or options.fine_scale):
        raise ValueError(
            "the scale of the basis needs a validation panel or at least 2 steps with labels; "
            "otherwise use fine_scale=True"
        )
    empty = train.inputs.new_empty(len(train.sites), 0)
    no_basis = LowRankModel(train.sites, empty, empty[:0], empty[0], 0.0)
    structure = Structure.of(train, no_basis, fine_scale=True)
    evidence = Evidence(link, reporting, LABEL_BUDGET)
    parameters = evidence.maximise(structure, structure.start(link, train), trained=False)
    stationary = structure.model(parameters)

    def shapes_of(steps: LabelSteps) -> Shapes:
        with_biases = options.fine_scale and can_tune and len(reporting) > 1
        return Shapes(options, link, steps, stationary, seed, with_biases=with_biases)

    shapes = trial_shapes = shapes_of(train)
    if not can_tune:
        given = replace(options, rank=0) if options.rank == "auto" else options
        choice, matters = starting_choice(given, shapes.residuals), _matters(stationary, evidence)
        return Tuned(shapes, structure, parameters, choice, matters, {}, weighs_basis=False)
    if held is None:
        cut = len(reporting) - max(1, round(VALIDATION_SHARE * len(reporting)))
        trial_shapes, held = (
            shapes_of(reporting.select(slice(cut))),
            reporting.select(slice(cut, None)),
        )

    evidence = Evidence(link, held, LABEL_BUDGET)
    structure = replace(structure, biases=trial_shapes.biases)
    parameters = evidence.maximise(structure, parameters, trained=True)
    tuned = _add_basis(options, trial_shapes, evidence, structure, parameters, seed)
    return replace(tuned, shapes=shapes)


def _add_basis(
    options: Options,
    shapes: Shapes,
    evidence: Evidence,
    structure: Structure,
    parameters: Parameters,
    seed: int,
) -> Tuned:
    """Search for the basis that raises the validation evidence most, then refit the scales."""
    without_basis, sites = structure.model(parameters), structure.spectrum.sites
    variance = float(without_basis.variance(sites).mean())
    blends = [shared_with_basis(parameters, variance, share) for share in BASIS_SHARES]

    def best_blend(choice: Choice) -> tuple[float, Structure, Parameters]:
        spectrum, _ = shapes.solve(choice, basis_only=True)
        trial = replace(structure, spectrum=spectrum, fine_scale=options.fine_scale)
        scored = [(-evidence.held(trial.model(blend)), trial, blend) for blend in blends]
        return min(scored, key=lambda candidate: candidate[0])

    choice = starting_choice(options, shapes.residuals)
    if options.rank == "auto":
        choice = replace(choice, rank=min(choice.rank, MOST_MODES, math.ceil(len(sites) / 3)))
    choice, trials = search(lambda trial: best_blend(trial)[0], choice, options, seed)
    loss, with_basis, blend = best_blend(choice)
    helps = -loss > evidence.held(without_basis) + CLEAR_GAIN
    if options.fine_scale and options.rank == "auto" and not helps:
        choice = starting_choice(replace(options, rank=0), shapes.residuals)
    elif choice.rank > 0 or not options.fine_scale:
        structure, parameters = with_basis, evidence.maximise(with_basis, blend, trained=True)
    model = structure.model(parameters)
    weighed = len(model.low_rank.score_variances) > 0
    return Tuned(shapes, structure, parameters, choice, _matters(model, evidence), trials, weighed)


def _without_variance(spectrum: LowRankModel) -> LowRankModel:
    return replace(
        spectrum, rotation=spectrum.rotation[:, :0], score_variances=spectrum.score_variances[:0]
    )


def _matters(model: LatentModel, evidence: Evidence) -> bool:
    """Whether the labels are clearly likelier with the spatial parts than without them."""
    plain = replace(model, biases=None, amplitudes=torch.zeros_like(model.amplitudes))
    return evidence(model) > evidence(plain) + CLEAR_GAIN
