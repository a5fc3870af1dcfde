"""Searching for the rank and the penalties with Optuna."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import optuna
from torch import Tensor
from tqdm import tqdm

from spadapt.basis.rank import explained_variance, variance_rank
from spadapt.basis.records import Choice, Trials
from spadapt.settings import Options

MOST_MODES = 256
CLEAR_CHANGE = 1e-3  # of the loss; less would not show in any score


def starting_choice(options: Options, residuals: Tensor) -> Choice:
    """The given values; for those left at "auto", the highest rank and no penalty."""
    rank = options.rank
    if rank == "variance":
        rank = variance_rank(explained_variance(residuals), options.basis.variance_share)
    elif rank == "auto":
        rank = max(1, min(min(residuals.shape) - 1, MOST_MODES))
    penalties = (options.smoothness, options.sparsity)
    return Choice(int(rank), *(0.0 if value == "auto" else float(value) for value in penalties))


def search(
    loss: Callable[[Choice], float],
    start: Choice,
    options: Options,
    seed: int,
    patience: int | None = None,
) -> tuple[Choice, Trials]:
    """The choice of least loss, varying only what is "auto", and all that were tried.

    An automatic rank is first tried on a ladder with no penalty, which random trials would
    rarely hit. A fixed rank gives the paper's search: `n_trials` log-uniform pairs of penalties.

    With `patience`, the way down the ladder ends once that many rungs have lost to a higher one,
    and the trials end if none of half as many has clearly beaten the ladder.
    """
    trials: Trials = {}

    def score(choice: Choice) -> float:
        if choice not in trials:
            value = loss(choice)
            # Rounding keeps the last digits, which a change of units disturbs, from breaking ties.
            trials[choice] = float(f"{value:.7g}") if math.isfinite(value) else math.inf
        return trials[choice]

    ladder = _ladder(start.rank) if options.rank == "auto" else []
    penalised = start.rank > 0 and "auto" in (options.smoothness, options.sparsity)
    n_trials = options.n_trials if penalised else 0
    with (
        _quiet_optuna(),
        tqdm(
            total=len(ladder) + n_trials, desc="Tuning", disable=not options.progress, leave=False
        ) as bar,
    ):
        vain = 0
        for rank in reversed(ladder):
            value = score(Choice(rank, start.smoothness, start.sparsity))
            vain = vain + 1 if value > min(trials.values()) * (1 + CLEAR_CHANGE) else 0
            bar.update()
            if vain == patience:
                break
        rungs = list(reversed(trials))  # of ranks that tie, the lowest wins
        centre = min(rungs, key=score, default=start).rank
        to_beat = min(trials.values(), default=math.inf) * (1 - CLEAR_CHANGE)
        ranks = (max(1, centre // 2), min(start.rank, 2 * centre)) if ladder else (centre, centre)
        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
        for number in range(n_trials):
            if patience and number == (patience + 1) // 2 and min(trials.values()) > to_beat:
                break
            trial = study.ask()
            study.tell(trial, score(_suggest(trial, ranks, options)))
            bar.update()
    usable = (choice for choice in (*rungs, *trials) if math.isfinite(trials[choice]))
    return min(usable, key=score, default=start), trials


def _suggest(trial: optuna.Trial, ranks: tuple[int, int], options: Options) -> Choice:
    def penalty(name: str) -> float:
        given = getattr(options, name)
        if given != "auto":
            return float(given)
        return trial.suggest_float(name, *options.search.penalty_range, log=True)

    rank = ranks[0] if ranks[0] == ranks[1] else trial.suggest_int("rank", *ranks, log=True)
    return Choice(rank, penalty("smoothness"), penalty("sparsity"))


def _ladder(highest: int) -> list[int]:
    return sorted({math.ceil(highest / 1.7**rung) for rung in range(12)})


@contextmanager
def _quiet_optuna() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(verbosity)
