"""All that `SpatialAdapter` does, without scikit-learn, which a command is not to wait for."""

from time import perf_counter
from typing import Self

import torch

from spadapt.data.panel import Panel
from spadapt.device import resolve_device
from spadapt.labels.fit import fit_labels
from spadapt.model.calibration import calibrated
from spadapt.model.fit import fit_model
from spadapt.predictor import Predictor, of_readings
from spadapt.settings import Options
from spadapt.threads import torch_threads_only


class Adapter(Predictor):
    """See `SpatialAdapter` for the arguments and attributes."""

    def fit(self, train: Panel, validation: Panel | None = None) -> Self:
        """Learn the structure of the residuals.

        Args:
            train: The readings to learn from.
            validation: Other steps, which only choose settings and scale variances. Without them
                the last fifth of `train` does that, and the final fit uses all its steps.
        """
        started, options = perf_counter(), Options(**self._parameters())
        fit = fit_model if options.family == "gaussian" else fit_labels
        with torch.inference_mode(False), torch_threads_only():
            model, searched = fit(options, train, validation, resolve_device(self.device))
        self._adopt(model)
        self.timings_ = {"search": searched, "final": perf_counter() - started - searched}
        self.metadata_ = {}
        return self

    def calibrate(self, panel: Panel) -> Self:
        """Make the intervals of `predict` split-conformal.

        Args:
            panel: Steps that were not trained on.
        """
        self.model_ = calibrated(of_readings(self, "calibrate"), panel)
        return self
