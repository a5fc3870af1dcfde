"""This project's side of each benchmark."""

from dataclasses import fields
from typing import Any

import numpy as np
import torch

from spadapt import AdmmSchedule, Panel, SpatialAdapter, sizes
from spadapt.backbones.stdk import Stdk
from spadapt.scripts.bench.worker import Clock, Data


def admm_fit(data: Data, clock: Clock) -> Data:
    penalties = {name: data[name] for name in ("smoothness", "sparsity")}
    return _paper_fit(data, clock, solver="admm", **penalties)


def tuned_fit(data: Data, clock: Clock) -> Data:
    return _paper_fit(data, clock, solver=data["solver"], n_trials=data["n_trials"])


def predict(data: Data, clock: Clock) -> Data:
    """A saved model's first prediction, or if `warm` its second, which finds its factors made."""
    adapter = SpatialAdapter.load(data["model"], device="cpu")
    if data["warm"]:
        _prediction(adapter, data)
    with clock():
        return _prediction(adapter, data)


def fit(data: Data, clock: Clock) -> Data:
    """With `validation`, `baseline`, `covariates`, `features` and `times`, if the data has them."""
    train = Panel(
        data["train"],
        data["coords"],
        baseline=data.get("baseline"),
        covariates=data.get("covariates"),
        site_features=data.get("features"),
        times=data.get("times"),
        lonlat=data.get("lonlat", False),
    )
    held = None
    if "validation" in data:
        baseline = data["baseline"][: len(data["validation"])]
        held = train.replace(values=data["validation"], baseline=baseline, times=data.get("later"))
    with clock():
        SpatialAdapter(device="cpu", random_state=0).fit(train, held)
    return {}


def fit_and_predict(data: Data, clock: Clock) -> Data:
    with clock():
        return _prediction(default_model(data), data)


def fill(data: Data, clock: Clock) -> Data:
    """The fit and the prediction of `spadapt fill`, without its files."""
    with clock():
        panel = Panel(data["values"], data["coords"], times=data["times"], lonlat=True)
        adapter = SpatialAdapter(builtin_trend=True, device="cpu", random_state=0)
        filled = adapter.fit(panel).predict(panel)
    return {"mean": filled.mean, "interval": np.stack(filled.interval(0.95))}


def fill_by_model(data: Data, clock: Clock) -> Data:
    adapter, panel = _warmed_up(data)
    with clock():
        adapter.predict(panel)
    return {}


def forecast(data: Data, clock: Clock) -> Data:
    adapter, panel = _warmed_up(data)
    with clock():
        adapter.forecast(panel, data["leads"])
    return {}


def _warmed_up(data: Data) -> tuple[SpatialAdapter, Panel]:
    """A saved model that has made its factors in a first prediction, and the readings."""
    adapter = SpatialAdapter.load(data["model"], device="cpu")
    if not adapter.model_.uses_time:
        raise ValueError("the model takes each step alone, so no filter would be timed")
    panel = Panel(data["values"], data["coords"], times=data["times"])
    adapter.predict(panel.select(steps=slice(2)))
    return adapter, panel


def kriging_with_derivatives(data: Data, clock: Clock) -> Data:
    """The rival of the accuracy page, which lives in this project's environment."""
    from spadapt.scripts.accuracy.rival import LikelihoodKriging

    with clock():
        LikelihoodKriging().fit(
            Panel(data["train"] - data["baseline"], data["coords"], lonlat=True)
        )
    return {}


def with_size_limits(data: Data, clock: Clock) -> Data:
    """`fit_and_predict`, with the sizes at which the large-network methods take over moved."""
    sizes.EXACT_SPLINES = sizes.EXACT_CONDITIONING = sizes.EXACT_LIKELIHOOD = data["dense_limit"]
    return fit_and_predict(data, clock)


def stdk(data: Data, clock: Clock) -> Data:
    train, validation = (
        Panel(data[period], data["coords"], times=data[f"{period}_times"])
        for period in ("train", "validation")
    )
    cpu = torch.device("cpu")
    for epochs in (1, data["epochs"]):
        backbone = Stdk(max_epochs=epochs)
        with clock():
            weights = backbone.fit(train, validation, 0, cpu)
    return {"mean": backbone.predict(weights, validation, cpu)}


def _paper_fit(data: Data, clock: Clock, **options: Any) -> Data:
    names = [field.name for field in fields(AdmmSchedule) if field.name in data]
    options |= {"schedule": AdmmSchedule(**{name: data[name] for name in names})}
    options |= {"family": data["family"], "fine_scale": False, "device": "cpu", "random_state": 0}
    train, validation, test = (
        Panel(data[period], data["coords"]) for period in ("train", "validation", "test")
    )
    # A small fit first pays for whatever is loaded on first use, as on the other side.
    corner = train.select(steps=slice(10), sites=slice(20))
    small: dict[str, Any] = options | {"rank": 1, "n_trials": 1}
    SpatialAdapter(**small).fit(corner, corner)
    with clock():
        adapter = SpatialAdapter(rank=data["rank"], **options).fit(train, validation)
    return {"mean": adapter.reconstruct(test)}


def default_model(data: Data, **options: Any) -> SpatialAdapter:
    train = Panel(
        data["train"], data["coords"], times=data.get("times"), lonlat=data.get("lonlat", False)
    )
    return SpatialAdapter(device="cpu", random_state=0, **options).fit(train)


def _prediction(adapter: SpatialAdapter, data: Data) -> Data:
    targets = Panel(
        None, data["targets"], times=np.arange(len(data["test"])), lonlat=adapter.lonlat_
    )
    prediction = adapter.predict(
        Panel(data["test"], data["coords"], lonlat=adapter.lonlat_), at=targets
    )
    return {"mean": prediction.mean, "std": prediction.std}
