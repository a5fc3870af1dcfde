"""True prediction on wheat: reveal some of each test image's patches, and score the others."""

from dataclasses import asdict, dataclass

import numpy as np
from scipy.special import expit

from spadapt.datasets.splits import hide_cells
from spadapt.experiments.combinations import BCE_ROWS, Need, is_row_of_labels
from spadapt.experiments.job import Job, Outcome
from spadapt.experiments.scores import Scores
from spadapt.experiments.stopwatch import timed
from spadapt.experiments.variants import NoAdapter
from spadapt.experiments.wheat.first_stage import (
    IMAGE_BACKBONE,
    IMAGES,
    SplitImages,
    WheatSettings,
    split_images,
)
from spadapt.experiments.wheat.rivals import BlurRival, PartlyRevealed, Predictor
from spadapt.experiments.wheat.scores import label_metrics


@dataclass(frozen=True)
class PartialLabelProtocol(WheatSettings):
    """Scores one task for each share in `revealed`; 0.25 gives "revealed_25".

    Each patch is revealed with that probability. A seed's masks are the same for every row, and
    those of a larger share include those of a smaller one.
    """

    needs = (
        IMAGES,
        IMAGE_BACKBONE,
        Need(
            "adapter",
            "a row that fills in binary labels",
            ("none", "blur", "blur_logistic", "unreg", "reg", "control", "full", *BCE_ROWS),
            lambda row: isinstance(row, BlurRival) or is_row_of_labels(row, "bernoulli"),
        ),
    )
    unused = ("trend",)

    revealed: tuple[float, ...]

    def __post_init__(self) -> None:
        if not self.revealed or not all(0 < share < 1 for share in self.revealed):
            raise ValueError(f"revealed must list shares between 0 and 1, not {self.revealed}.")

    def run(self, job: Job) -> Outcome:
        data = split_images(job, self.split)
        outcome = data.outcome()
        tasks = {
            f"revealed_{100 * share:g}": _reveal(data, share, job.seed) for share in self.revealed
        }
        if isinstance(job.adapter, BlurRival):
            predictors = {}
            with timed(outcome.seconds, "stage2"):
                for task, (train, validation, _) in tasks.items():
                    blur, predictors[task] = job.adapter.tune(train, validation)
                    outcome.details[task] = asdict(blur)
        else:
            predictors = dict.fromkeys(tasks, _fit_once(job, data, outcome))
        with timed(outcome.seconds, "scoring"):
            for task, (*_, test) in tasks.items():
                scores = label_metrics(test.hidden, predictors[task](test.shown))
                outcome.scores[task] = Scores("prediction", scores)
        return outcome


def _reveal(data: SplitImages, share: float, seed: int) -> list[PartlyRevealed]:
    """The training, validation and test images, with `share` of their labels left."""
    hide = hide_cells(np.shape(data.panel.values), 1 - share, seed)
    parts = (data.periods.train, data.periods.validation, data.periods.test)
    return [PartlyRevealed.of(data.panel.select(part), hide[part]) for part in parts]


def _fit_once(job: Job, data: SplitImages, outcome: Outcome) -> Predictor:
    """A predictor that serves every share, fitted on fully labelled images."""
    if isinstance(job.adapter, NoAdapter):
        return lambda panel: expit(panel.baseline)
    train, validation = map(data.panel.select, (data.periods.train, data.periods.validation))
    fitted = job.adapter.fit(train, validation, job.seed, job.device)
    outcome.fit = fitted.summary
    outcome.seconds |= fitted.seconds
    return lambda panel: fitted.model.predict(panel).mean
