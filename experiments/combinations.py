"""Which data sets, backbones and adapters go together, so that a misfit is refused at once.

A data set or backbone declares its `kind`; one that does not is for real-valued readings.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from spadapt.experiments.backbone import is_forecaster
from spadapt.experiments.job import Job
from spadapt.experiments.variants import AdapterVariant, NoAdapter

PAPER_ROWS = ("unreg", "reg", "reg_covfrob", "reg_sv", "control")
ADAPTER_ROWS = (*PAPER_ROWS, "full", "spacetime")
BCE_ROWS = ("bce_variance", "bce_taylor", "bce_irls")
ENCODERS = (
    "resnet152",
    "convnext_tiny",
    "vit_b_16",
    "sam_vit_h",
    "resnet50",
    "vit_b_16_hub",
    "dinov2_small",
    "efficientnet_lite0",
    "hub",
)
_HOMES = {"images": "wheat", "classes": "multiclass"}


@dataclass(frozen=True)
class Need:
    """What a protocol asks of one part of a job, and the supplied `choices` that meet it."""

    part: str
    what: str
    choices: tuple[str, ...]
    is_met_by: Callable[[Any], bool]


def check_combination(job: Job) -> None:
    """Raise a ValueError that names each part that does not fit, and what would."""
    faults = [
        _fault(job, need)
        for need in getattr(job.protocol, "needs", ())
        if not need.is_met_by(getattr(job, need.part))
    ]
    n_dimensions = getattr(job.dataset, "n_dimensions", None)
    if n_dimensions and n_dimensions not in getattr(job.backbone, "dimensions", [n_dimensions]):
        faults.append(
            f"backbone={job.names['backbone']} cannot take the {n_dimensions}-D sites of "
            f"dataset={job.names['dataset']}; choose backbone=ols."
        )
    horizon = getattr(job.protocol, "horizon", 0)
    if _forecasts(job.backbone) and horizon > job.backbone.horizon:
        faults.append(
            f"backbone={job.names['backbone']} is run again after {job.backbone.horizon} steps, "
            "on readings that a longer forecast may not see; raise backbone.horizon or lower "
            "protocol.horizon."
        )
    if faults:
        raise ValueError("\n".join(faults))


def kind(part: object) -> str:
    return getattr(part, "kind", "readings")


def has_methods(part: object, *names: str) -> bool:
    return all(callable(getattr(part, name, None)) for name in names)


def is_adapter(row: Any, family: str) -> bool:
    """Whether the row is a `SpatialAdapter` all of whose settings apply to that family."""
    return (
        isinstance(row, AdapterVariant)
        and row.family == family
        and (family == "bernoulli" or row.basis.bce_variant == "variance")
        and (family == "gaussian" or (not row.temporal and row.search.criterion == "rmse"))
    )


def is_paper_adapter(row: Any, family: str) -> bool:
    return is_adapter(row, family) and not row.fine_scale


def is_row_of_labels(row: Any, family: str) -> bool:
    return isinstance(row, NoAdapter) or is_adapter(row, family)


def is_row_of_readings(row: Any, method: str) -> bool:
    """Whether the row's model has `method`. A rival lists those of its model in `methods`."""
    if isinstance(row, AdapterVariant):
        return is_adapter(row, "gaussian")
    methods = getattr(row, "methods", ("predict", "forecast"))
    return has_methods(row, "fit") and hasattr(row, "planar") and method in methods


READINGS = Need(
    "dataset",
    "real-valued readings, from a class with provenance and load",
    ("simulated", "weather2k", "china", "noaa", "stations", "kaust", "synthetic"),
    lambda data: kind(data) == "readings" and has_methods(data, "provenance", "load"),
)
REGRESSION = Need(
    "backbone",
    "a first stage that predicts readings anywhere, as at a held-out site, with fit and predict",
    ("stdk", "ols", "trees"),
    lambda backbone: kind(backbone) == "readings" and has_methods(backbone, "fit", "predict"),
)
_FIRST_STAGE = Need(
    "backbone",
    "a first stage for readings, with fit and predict, or with fit, forecast and a horizon",
    (*REGRESSION.choices, "chronos"),
    lambda backbone: REGRESSION.is_met_by(backbone) or _forecasts(backbone),
)
GAUSSIAN_ADAPTER = Need(
    "adapter", "an adapter for readings", ADAPTER_ROWS, lambda row: is_adapter(row, "gaussian")
)


def first_stage_for(held_out_share: float) -> Need:
    """A forecaster needs a site's own past, which a held-out site lacks."""
    return REGRESSION if held_out_share else _FIRST_STAGE


def _forecasts(backbone: Any) -> bool:
    return (
        is_forecaster(backbone)
        and has_methods(backbone, "fit")
        and getattr(backbone, "horizon", 0) >= 1
    )


def _fault(job: Job, need: Need) -> str:
    given = f"{need.part}={job.names[need.part]}"
    fault = (
        f"{given} does not fit the experiment {job.experiment}, which needs {need.what}; choose "
        f"{need.part}={' or '.join(need.choices)}."
    )
    if need.part == "backbone" and is_forecaster(job.backbone):
        fault += f" Or keep {given}, with experiment=chronos_gaps or chronos_forecast."
    own_kind = kind(getattr(job, need.part))
    if own_kind in _HOMES and _HOMES[own_kind] not in job.experiment:
        fault += f" Or keep {given}, with experiment={_HOMES[own_kind]}."
    return fault
