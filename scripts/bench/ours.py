"""This project's side of each benchmark."""

from dataclasses import fields
from typing import Any

import numpy as np
import torch

from spadapt import AdmmSchedule, Panel, SpatialAdapter
from spadapt.backbones.stdk import Stdk
from spadapt.basis import knots
from spadapt.scripts.bench.worker import Clock, Data
from spadapt.space import likelihood, neighbourhoods


def admm_fit(data: Data, clock: Clock) -> Data:
    penalties = {name: data[name] for name in ("smoothness", "sparsity")}
    return _paper_fit(data, clock, solver="admm", **penalties)


def tuned_fit(data: Data, clock: Clock) -> Data:
    return _paper_fit(data, clock, solver="auto", n_trials=data["n_trials"])


def predict(data: Data, clock: Clock) -> Data:
    """Only the prediction is timed."""
    adapter = _default_model(data)
    with clock():
        return _prediction(adapter, data)


def fit_and_predict(data: Data, clock: Clock) -> Data:
    with clock():
        return _prediction(_default_model(data), data)


def with_size_limits(data: Data, clock: Clock) -> Data:
    """`fit_and_predict`, with the sizes at which the large-network methods take over moved."""
    knots.DENSE_SITES = neighbourhoods.DENSE_LIMIT = likelihood.EXACT_LIMIT = data["dense_limit"]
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


def _default_model(data: Data) -> SpatialAdapter:
    return SpatialAdapter(device="cpu", random_state=0).fit(Panel(data["train"], data["coords"]))


def _prediction(adapter: SpatialAdapter, data: Data) -> Data:
    targets = Panel(None, data["targets"], times=np.arange(len(data["test"])))
    prediction = adapter.predict(Panel(data["test"], data["coords"]), at=targets)
    return {"mean": prediction.mean, "std": prediction.std}
