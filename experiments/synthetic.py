"""What only a known truth can show: the regularisation path, and how ADMM converges."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import PositiveInt

from spadapt import metrics
from spadapt.datasets.splits import split_steps
from spadapt.datasets.synthetic import NOISE_SD, SCORE_SD, Synthetic, true_mode
from spadapt.experiments.combinations import (
    PAPER_ROWS,
    READINGS,
    REGRESSION,
    Need,
    is_paper_adapter,
)
from spadapt.experiments.field import fit_field
from spadapt.experiments.job import Job, Outcome
from spadapt.experiments.stopwatch import Timings, timed


@dataclass(frozen=True)
class PathProtocol:
    """Fits the adapter at λ₁ = λ₂ = λ along a path, and holds each fit to the truth.

    Attributes:
        penalty_range: The lowest and highest λ.
        n_penalties: How many, evenly spaced on a log scale.
        figure_seed: The seed whose record keeps the covariance of the first stage's residuals.
    """

    needs = (
        Need("dataset", "a known truth", ("synthetic",), lambda data: isinstance(data, Synthetic)),
        REGRESSION,
        Need(
            "adapter",
            "the paper's adapter at rank 1",
            PAPER_ROWS,
            lambda row: is_paper_adapter(row, "gaussian") and row.rank == 1,
        ),
    )
    unused = ("trend", "smoothness", "sparsity", "solver", "schedule", "n_trials", "search")

    split: tuple[float, float, float]
    penalty_range: tuple[float, float]
    n_penalties: int
    figure_seed: int = 1

    def __post_init__(self) -> None:
        if min(self.penalty_range) <= 0 or self.n_penalties < 2:
            raise ValueError("The path needs two or more penalties, all above zero.")

    def run(self, job: Job) -> Outcome:
        assert isinstance(job.dataset, Synthetic)
        # In raw units, which are those of the true covariance.
        panel = job.dataset.simulate(job.seed)
        periods = split_steps(panel.n_steps, self.split)
        mode = true_mode(panel.coords)
        truth = SCORE_SD**2 * np.outer(mode, mode) + NOISE_SD**2 * np.eye(panel.n_sites)
        penalties = np.geomspace(*self.penalty_range, self.n_penalties).tolist()
        seconds: Timings = {}
        with timed(seconds, "stage2"):
            start = replace(job.adapter, solver="direct", smoothness=0.0, sparsity=0.0)
            field = fit_field(replace(job, adapter=start), panel, periods, np.ones(len(mode), bool))
            train, validation = map(field.panel.select, (periods.train, periods.validation))
            models = [field.stage_two.model] + [
                replace(start, smoothness=penalty, sparsity=penalty)
                .fit(train, validation, job.seed, job.device)
                .model
                for penalty in penalties
            ]
        bases = np.array([model.basis_[:, 0] for model in models])
        sample = np.cov(train.values - train.baseline, rowvar=False)
        details = {
            "penalty": [0.0, *penalties],
            "alignment": np.abs(bases @ mode),
            "covfrob": [metrics.relative_frobenius(truth, model.covariance()) for model in models],
            "score_variance": [model.score_variances_.sum() for model in models],
            "true_score_variance": SCORE_SD**2,
            "first_stage_covfrob": metrics.relative_frobenius(truth, sample),
        }
        # Half precision is plenty for a picture, and keeps the records small.
        arrays = {"coords": panel.coords[:, 0], "mode": mode, "bases": bases}
        if job.seed == self.figure_seed:
            arrays["first_stage_covariance"] = np.triu(sample)
        return Outcome(
            scores={},
            seconds={"stage1": field.stage_one.seconds} | seconds,
            sizes={"sites": panel.n_sites, "steps": panel.n_steps, "train": train.n_steps},
            details=details,
            arrays={name: array.astype(np.float16) for name, array in arrays.items()},
        )


@dataclass(frozen=True)
class ConvergenceProtocol:
    """Keeps the primal and dual residuals of the final fit, run on past its stopping rule.

    Attributes:
        n_iterations: The length of the trace, unless the stopping rule takes longer.
    """

    needs = (
        READINGS,
        REGRESSION,
        Need(
            "adapter",
            "the paper's adapter fitted by ADMM",
            ("unreg", "reg", "reg_covfrob", "reg_sv"),
            lambda row: is_paper_adapter(row, "gaussian") and row.solver == "admm",
        ),
    )
    unused = ("trend",)

    split: tuple[float, float, float]
    n_iterations: PositiveInt = 1500

    def run(self, job: Job) -> Outcome:
        panel = job.dataset.load(job.seed)
        periods = split_steps(panel.n_steps, self.split)
        field = fit_field(job, panel, periods, np.ones(panel.n_sites, dtype=bool))
        stopped = field.stage_two.model
        length = max(self.n_iterations, len(stopped.trace_.primal))
        # The same seed draws the same batches, so this run repeats the first and then goes on.
        longer = replace(
            job.adapter,
            rank=stopped.rank_,
            smoothness=stopped.smoothness_,
            sparsity=stopped.sparsity_,
            schedule=replace(job.adapter.schedule, min_iterations=length, max_iterations=length),
        )
        train, validation = map(field.panel.select, (periods.train, periods.validation))
        trace = longer.fit(train, validation, job.seed, job.device).model.trace_
        return Outcome(
            scores={},
            fit=field.stage_two.summary,
            seconds={"stage1": field.stage_one.seconds} | field.stage_two.seconds,
            sizes={"sites": panel.n_sites, "steps": panel.n_steps},
            details={"converged": stopped.trace_.converged},
            arrays={"primal": trace.primal, "dual": trace.dual},
        )
