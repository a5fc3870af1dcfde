"""A model that is already fitted, as the frozen first stage."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from spadapt.data.panel import Panel

# A tree can be certain of a label, and the link scale has no room for certainty.
_SMALLEST_PROBABILITY = 1e-7


class FirstStage:
    """Runs a fitted model to get a panel's baseline, and never changes the model.

    Args:
        model: a scikit-learn estimator, a torch module, or any callable from (rows, p) inputs
            to one output a row. A classifier with `predict_proba` gives logits, or log
            probabilities for more than two classes. Other outputs are used as they come, so a
            torch classifier must return logits.
        batch_size: rows given to the model at a time.
    """

    def __init__(self, model: Any, *, batch_size: int = 65_536) -> None:
        if not (callable(model) or hasattr(model, "predict")):
            raise ValueError(f"a {type(model).__name__} has no predict method and is not callable")
        if batch_size < 1:
            raise ValueError(f"batch_size must be at least 1, not {batch_size}")
        self.model = model
        self.batch_size = batch_size

    def __call__(self, inputs: Any) -> np.ndarray:
        """The output for a data frame, or for an array whose last axis holds the p inputs."""
        if isinstance(inputs, pd.DataFrame):
            leading, rows = inputs.shape[:1], inputs.iloc
        else:
            array = np.asarray(inputs.detach().cpu() if hasattr(inputs, "detach") else inputs)
            if array.ndim < 2:
                raise ValueError(f"inputs has shape {array.shape}; it must be (..., p)")
            leading, rows = array.shape[:-1], array.reshape(-1, array.shape[-1])
        starts = range(0, int(np.prod(leading)), self.batch_size)
        output = np.concatenate([self._run(rows[k : k + self.batch_size]) for k in starts])
        return output.reshape(leading if output.shape[1] == 1 else (*leading, -1))

    def apply(self, panel: Panel, inputs: Any) -> Panel:
        """The `panel` with the model's output for the (T, N, p) `inputs` as its baseline."""
        cells = (panel.n_steps, panel.n_sites)
        if tuple(np.shape(inputs)[:-1]) != cells:
            raise ValueError(
                f"inputs has shape {tuple(np.shape(inputs))} but the panel has shape {cells}; "
                "inputs must be (steps, sites, p)"
            )
        return panel.replace(baseline=self(inputs))

    def _run(self, rows: Any) -> np.ndarray:
        # Nobody holds a torch module without having imported torch.
        torch = sys.modules.get("torch")
        if torch is not None and isinstance(self.model, torch.nn.Module):
            output = _run_module(self.model, rows)
        elif hasattr(self.model, "predict"):
            output = _run_estimator(self.model, rows)
        else:
            output = self.model(rows)
        output = np.asarray(output.detach().cpu() if hasattr(output, "detach") else output, float)
        if output.shape[:1] != (len(rows),):
            raise ValueError(
                f"the model returned shape {output.shape} for inputs of shape {rows.shape}; "
                "it must return one output for each row"
            )
        return output.reshape(len(rows), -1)


def _run_estimator(estimator: Any, rows: Any) -> Any:
    names = getattr(estimator, "feature_names_in_", None)
    if names is not None and isinstance(rows, np.ndarray):
        rows = pd.DataFrame(rows, columns=names)
    if not hasattr(estimator, "predict_proba"):
        return estimator.predict(rows)
    chances = np.clip(
        estimator.predict_proba(rows), _SMALLEST_PROBABILITY, 1 - _SMALLEST_PROBABILITY
    )
    if chances.ndim == 3:  # multilabel: a (rows, 2) table for each label
        return logit(chances[..., 1].T)
    return logit(chances[:, 1]) if chances.shape[1] == 2 else np.log(chances)


def _run_module(module: Any, rows: Any) -> Any:
    import torch

    weight = next(module.parameters(), torch.empty(0))
    inputs = torch.tensor(np.asarray(rows), dtype=weight.dtype, device=weight.device)
    with _evaluating(module), torch.no_grad():
        return module(inputs).cpu().double()


@contextmanager
def _evaluating(module: Any) -> Iterator[None]:
    """Stop dropout and the updates of batch norm, then give each layer its own mode back."""
    modes = [(layer, layer.training) for layer in module.modules()]
    module.eval()
    try:
        yield
    finally:
        for layer, training in modes:
            layer.training = training
