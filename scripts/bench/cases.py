"""The benchmarks. Each gives both sides the same data and yields the rows of one table."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from spadapt import metrics
from spadapt.scripts.bench import fields
from spadapt.scripts.bench.launch import Launcher
from spadapt.scripts.bench.worker import Data

Row = dict[str, Any]

_SCHEDULE = {
    "family": "gaussian",
    "rho": 5.0,
    "batch_size": 128,
    "min_iterations": 100,
    "max_iterations": 3000,
    "freeze_after": 100,
}
_SYNTHETIC = {"rho": 1.0, "batch_size": 64, "min_iterations": 20, "freeze_after": 200}
_WHEAT = {"family": "bernoulli", "batch_size": 32, "min_iterations": 50, "max_iterations": 200}
# Simulator, steps to train, validate and test on, sites, rank, and the paper's schedule.
_SHAPES: list[tuple[Callable, tuple[int, int, int], int, int, Data]] = [
    (fields.scattered_field, (100, 100, 800), 150, 13, _SCHEDULE),
    (fields.one_mode, (716, 154, 154), 512, 1, _SCHEDULE | _SYNTHETIC),
    (fields.scattered_field, (10, 10, 80), 1000, 46, _SCHEDULE),
    (fields.patch_labels, (2400, 500, 500), 256, 155, _SCHEDULE | _WHEAT),
]
_LOOP_STEPS = 40


def admm(launch: Launcher) -> Iterator[Row]:
    """One ADMM fit at λ₁ = λ₂ = 1, against spatial-adapter; the error is of reconstruction"""
    for title, data in _paper_shapes():
        data |= {"smoothness": 1.0, "sparsity": 1.0}
        sides = launch.ours("admm_fit", data), launch.rival("admm_fit", data)
        yield _comparison(title, *sides, data["test"])


def tuned(launch: Launcher) -> Iterator[Row]:
    """A fit tuned in 50 trials, against spatial-adapter; the error is of reconstruction"""
    for title, data in _paper_shapes():
        if data["family"] == "gaussian":
            data |= {"n_trials": 50}
            sides = launch.ours("tuned_fit", data), launch.rival("tuned_fit", data)
            yield _comparison(title, *sides, data["test"])


def prediction(launch: Launcher) -> Iterator[Row]:
    """Predicting 800 steps at 200 new sites from 800, against a GSTools loop"""
    data, truth = _new_sites(known=800, new=200, test_steps=800)
    chance = np.random.default_rng(1).random(data["test"].shape)
    for title, share in (("No gaps", 0.0), ("5% of cells missing", 0.05)):
        test = np.where(chance < share, np.nan, data["test"])
        ours = launch.ours("predict", data | {"test": test})
        known = {"test": test[:_LOOP_STEPS], "range": fields.RANGE, "nugget": fields.NUGGET}
        rival = launch.rival("kriging_loop", data | known)
        # Every step costs the loop the same, so a part of it is timed and scaled up.
        rival |= {clock: rival[clock] * len(test) / _LOOP_STEPS for clock in ("cpu", "wall")}
        ours["mean"] = ours["mean"][:_LOOP_STEPS]
        yield _comparison(title, ours, rival, truth[:_LOOP_STEPS])


def stdk(launch: Launcher) -> Iterator[Row]:
    """Training STDK for 10 epochs, against a DataLoader loop; the error is on validation steps"""
    from spadapt.backbones.stdk import space_features, time_features

    for n_steps, n_sites in ((100, 150), (10, 1000)):
        values, coords = fields.scattered_field(2 * n_steps + 1, n_sites)
        # One lasting pattern gives the network something to learn.
        values = values[0] + 0.3 * values[1:]
        values = (values - values.mean()) / values.std()
        data = {
            "coords": coords + 0.5,
            "space_features": space_features(coords + 0.5),
            "epochs": 10,
        }
        times = np.linspace(0, 1, len(values))
        for period, steps in (("train", slice(0, None, 2)), ("validation", slice(1, None, 2))):
            data[period], data[f"{period}_times"] = values[steps], times[steps]
            data[f"{period}_time_features"] = time_features(times[steps])
        sides = launch.ours("stdk", data), launch.rival("stdk_loop", data)
        yield _comparison(f"{n_steps} × {n_sites}", *sides, values[1::2])


def scale(launch: Launcher) -> Iterator[Row]:
    """The default fit on 100 steps, then 10 steps at 1,000 new sites, against GPBoost"""
    # GPBoost's cost grows with every training step, so it gets only as few as it needs.
    for n_sites, rival_steps in ((10_000, (1, 10)), (100_000, (1,))):
        data, truth = _new_sites(known=n_sites, new=1000, test_steps=10)
        ours = launch.ours("fit_and_predict", data)
        for steps in rival_steps:
            rival = launch.rival("vecchia", data | {"train": data["train"][:steps]})
            title = f"{n_sites:,} sites, GPBoost fitted on {steps} of the steps"
            yield _comparison(title, ours, rival, truth) | {
                "Coverage": _coverage(ours, truth),
                "Rival coverage": _coverage(rival, truth),
            }


def paths(launch: Launcher) -> Iterator[Row]:
    """The default model on 2,000 sites by its dense and its large-network methods, at 500 new"""
    data, truth = _new_sites(known=2000, new=500, test_steps=50)
    for title, limit in (("Dense", 2000), ("Knots and neighbours", 600)):
        ours = launch.ours("with_size_limits", data | {"dense_limit": limit})
        yield {
            "Work": title,
            "CPU s": ours["cpu"],
            "Peak MiB": ours["peak_mib"],
            "RMSE": metrics.rmse(truth, ours["mean"]),
            "Coverage": _coverage(ours, truth),
        }


def targets(launch: Launcher) -> Iterator[Row]:
    """Predicting 4 steps at many targets from 200 sites"""
    data, _ = _new_sites(known=200, new=0, test_steps=4)
    for count in (100_000, 1_000_000):
        places = np.random.default_rng(1).random((count, 2)) - 0.5
        ours = launch.ours("predict", data | {"targets": places})
        yield {
            "Work": f"{count:,} targets",
            "CPU s": ours["cpu"],
            "Peak MiB": ours["peak_mib"],
            "MiB added by predicting": ours["added_mib"],
            "MiB of output": (ours["mean"].nbytes + ours["std"].nbytes) / 2**20,
        }


CASES = {case.__name__: case for case in (admm, tuned, prediction, stdk, scale, paths, targets)}


def _paper_shapes() -> Iterator[tuple[str, Data]]:
    for simulate, steps, n_sites, rank, schedule in _SHAPES:
        values, coords = simulate(sum(steps), n_sites)
        train, validation, test = np.split(values, np.cumsum(steps)[:2])
        periods = {"train": train, "validation": validation, "test": test}
        title = f"{steps[0]} × {n_sites}, K = {rank}, {schedule['family'].title()}"
        yield title, periods | schedule | {"coords": coords, "rank": rank}


def _new_sites(known: int, new: int, test_steps: int) -> tuple[Data, np.ndarray]:
    values, coords = fields.scattered_field(100 + test_steps, known + new)
    data = {"train": values[:100, :known], "test": values[100:, :known]}
    return data | {"coords": coords[:known], "targets": coords[known:]}, values[100:, known:]


def _comparison(title: str, ours: Data, rival: Data, truth: np.ndarray) -> Row:
    return {
        "Work": title,
        "CPU s": ours["cpu"],
        "Rival CPU s": rival["cpu"],
        "Speed-up": rival["cpu"] / ours["cpu"],
        "Wall s": ours["wall"],
        "Rival wall s": rival["wall"],
        "Peak MiB": ours["peak_mib"],
        "Rival peak MiB": rival["peak_mib"],
        "RMSE": metrics.rmse(truth, ours["mean"]),
        "Rival RMSE": metrics.rmse(truth, rival["mean"]),
    }


def _coverage(side: Data, truth: np.ndarray) -> float:
    reach = 1.96 * side["std"]
    return metrics.coverage(truth, side["mean"] - reach, side["mean"] + reach)
