"""Learn the spatial structure of a frozen model's errors, and predict with it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spadapt.data.panel import Panel as Panel
    from spadapt.data.prediction import Prediction as Prediction
    from spadapt.estimator import SpatialAdapter as SpatialAdapter
    from spadapt.evaluation.forecasts import backtest as backtest
    from spadapt.evaluation.scores import evaluate as evaluate
    from spadapt.files.readings import read as read
    from spadapt.fine_tuning import fine_tune as fine_tune
    from spadapt.joint.adapter import JointAdapter as JointAdapter
    from spadapt.mean.first_stage import FirstStage as FirstStage
    from spadapt.settings import AdmmSchedule as AdmmSchedule
    from spadapt.settings import BasisSettings as BasisSettings
    from spadapt.settings import SearchSettings as SearchSettings
    from spadapt.settings import TrendSettings as TrendSettings
    from spadapt.warning import SpadaptWarning as SpadaptWarning

# Names load on first use, so that `spadapt --help` does not wait for torch.
_HOMES = {
    "AdmmSchedule": "settings",
    "BasisSettings": "settings",
    "FirstStage": "mean.first_stage",
    "JointAdapter": "joint.adapter",
    "Panel": "data.panel",
    "Prediction": "data.prediction",
    "SearchSettings": "settings",
    "SpadaptWarning": "warning",
    "SpatialAdapter": "estimator",
    "TrendSettings": "settings",
    "backtest": "evaluation.forecasts",
    "evaluate": "evaluation.scores",
    "fine_tune": "fine_tuning",
    "read": "files.readings",
}
__all__ = list(_HOMES)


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
