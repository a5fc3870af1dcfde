"""The whole product of protocols, data sets, backbones and adapters: each runs or is refused."""

import os
from dataclasses import replace
from functools import cache
from importlib.resources import files
from itertools import cycle, product

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

from spadapt import AdmmSchedule
from spadapt.backbones.vision.encoders import ARCHITECTURES
from spadapt.datasets.simulated import SimulatedWeather
from spadapt.experiments.combinations import ENCODERS, check_combination
from spadapt.experiments.job import build_job, compose_config
from spadapt.experiments.runner import run_job
from spadapt.experiments.variants import AdapterVariant

GROUPS = ("dataset", "backbone", "adapter")
# One experiment for each protocol.
EXPERIMENTS = ("weather2k_holdout", "synthetic_path", "synthetic_convergence", "multiclass")
EXPERIMENTS += ("forecast", "bands", "fine_tuning", "wheat", "wheat_partial", "wheat_parameters")
SMALL = {"n_steps": 40, "n_sites": 15, "side": 5, "n_images": 4, "hidden": (4,), "max_epochs": 1}
SMALL |= {"epochs": 1, "n_penalties": 2, "n_iterations": 2, "horizon": 1}
SMALL |= {"split": (0.5, 0.25, 0.25), "figure_seed": 0, "url": None}


def options(group):
    return sorted(
        file.name.removesuffix(".yaml") for file in (files("spadapt.conf") / group).iterdir()
    )


@cache
def composed(choice):
    required = {"dataset=stations": ["dataset.path=a.csv"], "backbone=hub": ["backbone.name=hub"]}
    return compose_config([choice, "device=cpu", *required.get(choice, [])])


@cache
def parts(experiment):
    """The experiment's job, and each option of each group as it would be built there."""
    config = composed(f"experiment={experiment}")
    job, built = build_job(config), {}
    for group in GROUPS:
        built[group] = {}
        for name in options(group):
            chosen = built_alone(group, name)
            if group == "adapter":  # which takes settings from the experiment
                row = OmegaConf.to_container(composed(f"adapter={name}").adapter)
                chosen = build_job(OmegaConf.create(OmegaConf.to_container(config) | {group: row}))
            built[group][name] = getattr(chosen, group)
    if experiment == "wheat_parameters":
        built["dataset"]["null"] = job.dataset
    return job, built


@cache
def built_alone(group, name):
    return build_job(composed(f"{group}={name}"))


def combined(experiment, names):
    job, built = parts(experiment)
    names = dict(zip(GROUPS, names, strict=True))
    return replace(job, names=names, **{group: built[group][names[group]] for group in GROUPS})


def advertised(experiment):
    needs = {need.part: need.choices for need in parts(experiment)[0].protocol.needs}
    everything = product(*(needs[group] for group in GROUPS))
    return [names for names in everything if names[:2] != ("synthetic", "stdk")]


@pytest.mark.parametrize("group", ["experiment", *GROUPS])
def test_every_config_builds_a_job_that_has_its_name(group):
    for name in options(group):
        job = built_alone(group, name)
        built = job.experiment if group == "experiment" else job.names[group]
        # These two add rows to another experiment's table, and so take its name.
        assert built == {"demo": "weather2k_holdout", "wheat_control": "wheat"}.get(name, name)
        if group == "experiment":
            check_combination(job)
            assert type(job.protocol) in {type(built_alone(group, e).protocol) for e in EXPERIMENTS}


@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_exactly_the_advertised_combinations_pass_and_the_others_are_told_what_fits(experiment):
    passed, refusals = set(), set()
    for names in product(*parts(experiment)[1].values()):
        try:
            check_combination(combined(experiment, names))
            passed.add(names)
        except ValueError as error:
            refusals.update(str(error).splitlines())
    assert passed == set(advertised(experiment))
    assert all(f"; choose {line.partition('=')[0]}=" in line for line in refusals)


@pytest.fixture
def shrink(tmp_path, field, colours, monkeypatch):
    """The job on a few sites and steps, with files in each data set's layout."""
    panel = SimulatedWeather(n_steps=40, n_sites=15).load(0)
    array = np.zeros((15, 13, 40))
    array[:, :3] = np.hstack([panel.coords[:, ::-1], panel.site_features])[..., None]
    array[:, 4] = panel.values.T
    np.save(tmp_path / "weather2k.npy", array)
    x, y = np.tile(panel.coords, (40, 1)).T
    table = pd.DataFrame({"x": x, "y": y, "t": np.repeat(range(40), 15), "z": panel.values.ravel()})
    table.to_csv(tmp_path / "kaust.csv", index=False)
    table.set_axis(["lon", "lat", "time", "tmax"], axis=1).to_csv(
        tmp_path / "stations.csv", index=False
    )
    table.set_axis(["lon", "lat", "time", "temperature"], axis=1).assign(elevation=x).to_csv(
        tmp_path / "china.csv", index=False
    )
    paths = {
        "gwhd": field,
        "china": tmp_path / "china.csv",
        "weather2k": tmp_path / "weather2k.npy",
        "kaust": tmp_path / "kaust.csv",
    }
    for name in ENCODERS:
        monkeypatch.setitem(ARCHITECTURES, name, colours)

    def small(part, **more):
        return replace(part, **{k: v for k, v in (SMALL | more).items() if k in vars(part)})

    def shrunk(job):
        adapter = job.adapter
        if isinstance(adapter, AdapterVariant):
            schedule = AdmmSchedule(min_iterations=1, max_iterations=2)
            adapter = replace(adapter, rank=1, n_trials=1, schedule=schedule)
            if adapter.fine_scale:
                adapter = replace(adapter, smoothness=0, sparsity=0)
        revealed = getattr(job.protocol, "revealed", None)
        return replace(
            job,
            output=tmp_path,
            dataset=small(
                job.dataset, path=paths.get(job.names["dataset"], tmp_path / "stations.csv")
            ),
            backbone=small(job.backbone),
            protocol=small(
                job.protocol,
                revealed=(0.5,) if isinstance(revealed, tuple) else revealed,
                ranks=dict.fromkeys(ENCODERS, 1),
            ),
            adapter=adapter,
        )

    return shrunk


def sample(experiment):
    """One combination for each kind of row, over first stages that take turns.

    A row sees only the first stage's residuals, so each need not meet every first stage.
    """
    rows, first_stages = {}, {}
    for names in advertised(experiment):
        job = combined(experiment, names)
        model = [getattr(job.adapter, key, None) for key in ("fine_scale", "temporal", "solver")]
        rows.setdefault((type(job.adapter), *model), names[2])
        first_stages.setdefault((type(job.dataset), type(job.backbone)), names[:2])
    chosen = list(rows.values())
    if experiment == "weather2k_holdout":
        chosen += ["none"] * len(first_stages)
    return [(*first, row) for row, first in zip(chosen, cycle(first_stages.values()))]


@pytest.mark.filterwarnings("ignore:no spatial signal")
@pytest.mark.parametrize("experiment", EXPERIMENTS)
@pytest.mark.slow
def test_advertised_combinations_run(shrink, experiment):
    """SPADAPT_EXHAUSTIVE=1 runs every one of them, which takes minutes."""
    for names in (advertised if os.environ.get("SPADAPT_EXHAUSTIVE") else sample)(experiment):
        record = run_job(shrink(combined(experiment, names)))
        assert record.scores or record.details
        assert all(np.isfinite(next(iter(s["metrics"].values()))) for s in record.scores.values())


def test_a_sweep_with_one_misfit_starts_no_job(command, tmp_path):
    status, output = command("-m", "backbone=ols", "adapter=none,bce_taylor")
    assert status == 1
    assert "adapter=bce_taylor does not fit" in output
    assert "choose adapter=none or kriging" in output
    assert not any(tmp_path.iterdir())


def test_data_of_another_kind_is_pointed_to_its_experiment():
    with pytest.raises(ValueError, match="keep dataset=gwhd, with experiment=wheat"):
        run_job(combined("weather2k_holdout", ("gwhd", "ols", "none")))


def test_only_the_forecasts_and_the_space_time_row_use_neighbouring_steps():
    for experiment in EXPERIMENTS:
        rows = parts(experiment)[1]["adapter"]
        assert rows["full"].temporal == ("auto" if experiment == "forecast" else False)
        assert rows["spacetime"].temporal == "auto"
