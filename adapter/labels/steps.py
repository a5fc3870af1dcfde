"""Panels of labels, checked and brought into one layout for all three families."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spadapt.basis.trend import TrendNetwork
from spadapt.data.panel import Panel, check_has_values
from spadapt.data.sites import Sites
from spadapt.labels.link import Link
from spadapt.mean.residuals import to_tensor, trend_of

MOST_CLASSES = 256


@dataclass(frozen=True)
class LabelSteps:
    """T steps of G questions at n sites. Only family="multilabel" asks more than one question.

    Attributes:
        labels: (T, G, n) class numbers, NaN where unobserved.
        inputs: (T, G, n, D, P) contrasts of the baseline, and of the trend if there is one.
    """

    sites: Sites
    labels: Tensor
    inputs: Tensor

    def __len__(self) -> int:
        return len(self.labels)

    def select(self, steps: Any = slice(None), sites: Any = slice(None)) -> LabelSteps:
        labels, inputs = self.labels[steps][:, :, sites], self.inputs[steps][:, :, sites]
        return LabelSteps(self.sites[sites], labels, inputs)

    def reporting(self) -> LabelSteps:
        """Without the steps that have no label."""
        return self.select(~self.labels.isnan().flatten(1).all(1))


@dataclass(frozen=True)
class Coding:
    """A family and its width: the number of classes or of labels, or 1 for "bernoulli"."""

    family: str
    width: int

    @classmethod
    def of(cls, family: str, train: Panel, validation: Panel | None) -> Coding:
        panels = [train] if validation is None else [train, validation]
        for panel in panels:
            check_values(panel, family)
        if family != "multiclass":
            return cls(family, train.values.shape[2] if family == "multilabel" else 1)
        highest = max(np.nanmax(panel.values, initial=1) for panel in panels)
        width = train.baseline.shape[2] if train.baseline.ndim == 3 else int(highest) + 1
        if not 2 <= width <= MOST_CLASSES:
            raise ValueError(
                f"family='multiclass' takes 2 to {MOST_CLASSES} classes, but found {width}; "
                "number the classes 0, 1, 2 and so on"
            )
        return cls(family, width)

    def link(self, device: torch.device) -> Link:
        return Link(self.width if self.family == "multiclass" else 2, device)

    def steps(self, panel: Panel, sites: Sites, trend: TrendNetwork | None) -> LabelSteps:
        check_values(panel, self.family)
        labels = to_tensor(np.atleast_3d(panel.values), sites.ids.device).mT
        if self.family == "multilabel" and labels.shape[1] != self.width:
            raise ValueError(
                f"values has shape {panel.values.shape}, but the adapter has {self.width} labels; "
                "give every label, with NaN for those that are unknown"
            )
        if self.family == "multiclass" and (labels >= self.width).any():
            raise ValueError(
                f"found class {np.nanmax(panel.values):g}, but there are {self.width} classes; "
                f"number them from 0 to {self.width - 1}"
            )
        inputs = self.inputs(panel, trend, labels.device)
        if (inputs.isnan().flatten(3).any(3) & ~labels.isnan()).any():
            raise ValueError("found a label with no baseline; supply it, or blank the label")
        return LabelSteps(sites, labels, inputs.nan_to_num(0.0))

    def inputs(self, panel: Panel, trend: TrendNetwork | None, device: torch.device) -> Tensor:
        baseline = to_tensor(self._baseline(panel), device)
        if self.family == "multiclass":
            return self.link(device).to_contrasts(baseline)[:, None, ..., None]
        inputs = [baseline.mT]
        if trend is not None:
            inputs.append(trend_of(trend, panel.covariates)[:, None])
        return torch.stack(inputs, dim=-1)[..., None, :]

    def per_class(self, values: Tensor) -> Tensor:
        """Values (..., G, n, C) of every answer to every question, in the user's layout."""
        if self.family == "multiclass":
            return values[..., 0, :, :]
        positive = values[..., 1].mT
        return positive if self.family == "multilabel" else positive[..., 0]

    def logits(self, contrasts: Tensor) -> Tensor:
        """Contrasts (T, G, n, D) as logits in the user's layout."""
        logits = self.link(contrasts.device).to_logits(contrasts)
        return self.per_class(logits if self.family == "multiclass" else logits - logits[..., :1])

    def _baseline(self, panel: Panel) -> np.ndarray:
        """(T, n, width)."""
        baseline, shape = panel.baseline, (panel.n_steps, panel.n_sites, self.width)
        # One logit for all the classes of a cell says nothing, so it is likely to be a mistake.
        if baseline.ndim == 2 and not (self.family == "multiclass" and baseline.any()):
            return np.broadcast_to(baseline[..., None], shape)
        if baseline.shape != shape or self.family == "bernoulli":
            wanted = shape[:2] if self.family == "bernoulli" else shape
            raise ValueError(
                f"baseline has shape {baseline.shape}; family={self.family!r} needs logits of "
                f"shape {wanted}, or no baseline"
            )
        return baseline


def check_values(panel: Panel, family: str) -> None:
    check_has_values(panel)
    axes = ("steps", "sites", "labels") if family == "multilabel" else ("steps", "sites")
    if panel.values.ndim != len(axes) or 0 in panel.values.shape[2:]:
        raise ValueError(
            f"values has shape {panel.values.shape}; family={family!r} needs ({', '.join(axes)})"
        )
    seen = panel.values[~np.isnan(panel.values)]
    if family == "multiclass":
        stray, wanted = seen[(seen < 0) | (seen % 1 != 0)], "class numbers 0, 1, 2, ..."
    else:
        stray, wanted = seen[(seen != 0) & (seen != 1)], "values 0, 1"
    if stray.size:
        raise ValueError(f"family={family!r} needs {wanted} or NaN, but found {stray[0]}")
