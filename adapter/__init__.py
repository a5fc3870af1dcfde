"""Learn the spatial structure of a frozen model's errors, and predict with it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spadapt.baseline.first_stage import FirstStage
    from spadapt.data.panel import Panel
    from spadapt.data.prediction import Prediction
    from spadapt.estimator import SpatialAdapter
    from spadapt.files.readings import read
    from spadapt.fine_tuning import fine_tune
    from spadapt.settings import AdmmSchedule, BasisSettings, SearchSettings, TrendSettings
    from spadapt.warning import SpadaptWarning

__all__ = [
    "AdmmSchedule",
    "BasisSettings",
    "FirstStage",
    "Panel",
    "Prediction",
    "SearchSettings",
    "SpadaptWarning",
    "SpatialAdapter",
    "TrendSettings",
    "fine_tune",
    "read",
]

# Names load on first use, so that `spadapt --help` does not wait for torch.
_HOMES = {
    "AdmmSchedule": "settings",
    "BasisSettings": "settings",
    "FirstStage": "baseline.first_stage",
    "Panel": "data.panel",
    "Prediction": "data.prediction",
    "SearchSettings": "settings",
    "SpadaptWarning": "warning",
    "SpatialAdapter": "estimator",
    "TrendSettings": "settings",
    "fine_tune": "fine_tuning",
    "read": "files.readings",
}


def __getattr__(name: str) -> Any:
    if name in ("metrics", "plots"):
        return import_module(f"spadapt.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("spadapt")
    if name not in _HOMES:
        raise AttributeError(f"module 'spadapt' has no attribute {name!r}")
    return getattr(import_module(f"spadapt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
