"""The benchmarks on simulated data. Each gives both sides the same, and yields one table's rows."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from spadapt.scripts.bench import fields
from spadapt.scripts.bench.launch import Launcher
from spadapt.scripts.bench.rows import Row, accuracy, comparison, coverage, growth
from spadapt.scripts.bench.worker import Data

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
_EMPTY_SITES, _EMPTY_STEPS = 900, 10
_MILLION_SIDE = 1280  # of a lattice with room for a million sites and their targets


def admm(launch: Launcher) -> Iterator[Row]:
    """One ADMM fit at λ₁ = λ₂ = 1, against spatial-adapter; the error is of reconstruction"""
    for title, data in _paper_shapes():
        data |= {"smoothness": 1.0, "sparsity": 1.0}
        sides = launch.ours("admm_fit", data), launch.rival("admm_fit", data)
        yield comparison(title, *sides, data["test"])


def tuned(launch: Launcher) -> Iterator[Row]:
    """A fit tuned in 50 trials, against spatial-adapter's ADMM; the error is of reconstruction"""
    # On the other two shapes, one run of the rival takes over ten minutes.
    for title, data in islice(_paper_shapes(), 2):
        data |= {"n_trials": 50}
        rival = launch.rival("tuned_fit", data)
        for solver in ("admm", "direct"):
            ours = launch.ours("tuned_fit", data | {"solver": solver})
            yield comparison(f"{title}, solver={solver}", ours, rival, data["test"])


def prediction(launch: Launcher) -> Iterator[Row]:
    """Predicting 800 steps at 200 new sites from 800, against SciPy's Cholesky solve"""
    data, truth = _new_sites(known=800, new=200, test_steps=800)
    data |= {"range": fields.RANGE, "nugget": fields.NUGGET}
    rival = launch.plain_rival("dense_solve", data)
    model = _saved_model(launch, "prediction", data)
    for title, warm in (("No gaps", True), ("No gaps, first call after loading", False)):
        ours = launch.ours("predict", data | {"model": model, "warm": warm})
        yield comparison(title, ours, rival, truth)
    gaps = np.random.default_rng(1).random(data["test"].shape) < 0.05
    test = np.where(gaps, np.nan, data["test"])
    ours = launch.ours("predict", data | {"model": model, "warm": True, "test": test})
    rival = launch.plain_rival("dense_solve", data | {"test": test[:_LOOP_STEPS]})
    # Every step costs the rival the same, so a part of them is timed and scaled up.
    rival |= {clock: rival[clock] * len(test) / _LOOP_STEPS for clock in ("cpu", "wall")}
    ours["mean"] = ours["mean"][:_LOOP_STEPS]
    yield comparison("5% of cells missing", ours, rival, truth[:_LOOP_STEPS])


def steps(launch: Launcher) -> Iterator[Row]:
    """The default fit on 200 sites, as the record grows tenfold"""
    values, coords = fields.persistent_field(11_000, 200)
    for title, dated in (("Each step alone", False), ("With times", True)):
        runs = {}
        for count in (1_100, 11_000):
            data = {"train": values[:count], "coords": coords}
            runs[f"{title}, {count:,} steps"] = launch.ours(
                "fit", data | ({"times": fields.days(count)} if dated else {})
            )
        yield from growth(runs)


def empty(launch: Launcher) -> Iterator[Row]:
    """Ten steps in which none of 900 sites has a reading, beside the same call without them"""
    count, n_steps = _EMPTY_STEPS, 4 * _EMPTY_STEPS
    values, coords = fields.persistent_field(100 + n_steps, _EMPTY_SITES)
    times = fields.days(len(values))
    train = {"train": values[:100], "coords": coords, "times": times[:100]}
    data: Data = {"values": values[100:], "coords": coords, "times": times[100:]}
    data["model"] = _saved_model(launch, "empty", train)

    def row(title: str, run: Data, without: Data) -> Row:
        return {
            "Work": title,
            "Seconds": run["wall"],
            "Seconds without": without["wall"],
            "Seconds for each empty step": (run["wall"] - without["wall"]) / count,
            "Peak MiB": run["peak_mib"],
        }

    whole = launch.ours("fill_by_model", data)
    for title, rows in (("in a row", count + np.arange(count)), ("apart", slice(2, None, 4))):
        emptied = data["values"].copy()
        emptied[rows] = np.nan
        run = launch.ours("fill_by_model", data | {"values": emptied})
        yield row(f"`predict` of {n_steps} steps, the empty ones {title}", run, whole)
    short, long = (launch.ours("forecast", data | {"leads": leads}) for leads in (1, 1 + count))
    yield row(f"`forecast` of {1 + count} steps, beside one of 1", long, short)


def million(launch: Launcher) -> Iterator[Row]:
    """The default fit on 20 steps, then those steps at a tenth as many new sites"""
    runs, scores = {}, []
    for n_sites in (100_000, 1_000_000):
        values, coords = fields.scattered_field(20, n_sites + n_sites // 10, _MILLION_SIDE)
        known, truth = np.split(values, [n_sites], axis=1)
        places = {"coords": coords[:n_sites], "targets": coords[n_sites:]}
        ours = launch.ours("fit_and_predict", places | {"train": known, "test": known})
        runs[f"{n_sites:,} sites"] = ours
        scores.append(accuracy(ours, truth))
    yield from map(dict.__or__, growth(runs), scores)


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
        yield comparison(f"{n_steps} × {n_sites}", *sides, values[1::2])


def scale(launch: Launcher) -> Iterator[Row]:
    """The default fit on 100 steps, then 10 steps at 1,000 new sites, against GPBoost"""
    # GPBoost's cost grows with every training step, so it gets only as few as it needs.
    for n_sites, rival_steps in ((10_000, (1, 10)), (100_000, (1,))):
        data, truth = _new_sites(known=n_sites, new=1000, test_steps=10)
        ours = launch.ours("fit_and_predict", data)
        for steps in rival_steps:
            rival = launch.rival("vecchia", data | {"train": data["train"][:steps]})
            title = f"{n_sites:,} sites, GPBoost fitted on {steps} of the steps"
            yield comparison(title, ours, rival, truth) | {
                "Coverage": coverage(ours, truth),
                "Rival coverage": coverage(rival, truth),
            }


def paths(launch: Launcher) -> Iterator[Row]:
    """The default model on 2,000 sites by its dense and its large-network methods, at 500 new"""
    data, truth = _new_sites(known=2000, new=500, test_steps=50)
    for title, limit in (("Dense", 2000), ("Knots and neighbours", 600)):
        ours = launch.ours("with_size_limits", data | {"dense_limit": limit})
        yield {
            "Work": title,
            "Seconds": ours["wall"],
            "Peak MiB": ours["peak_mib"],
        } | accuracy(ours, truth)


def targets(launch: Launcher) -> Iterator[Row]:
    """Predicting 4 steps at many targets from 200 sites"""
    data, _ = _new_sites(known=200, new=0, test_steps=4)
    model = _saved_model(launch, "targets", data)
    for count in (100_000, 1_000_000):
        places = np.random.default_rng(1).random((count, 2)) - 0.5
        ours = launch.ours("predict", data | {"targets": places, "model": model, "warm": False})
        yield {
            "Work": f"{count:,} targets",
            "Seconds": ours["wall"],
            "Peak MiB": ours["peak_mib"],
            "MiB added by predicting": ours["added_mib"],
            "MiB of output": (ours["mean"].nbytes + ours["std"].nbytes) / 2**20,
        }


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


def _saved_model(launch: Launcher, name: str, data: Data) -> str:
    from spadapt.scripts.bench.ours import default_model

    return launch.model(name, lambda path: default_model(data).save(path))
