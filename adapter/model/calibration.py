"""Finding a model's conformity scores, by hiding a panel's readings from it."""

from dataclasses import replace

import numpy as np
import torch

from spadapt.data.panel import Panel
from spadapt.mean.residuals import Residuals
from spadapt.model.model import Model
from spadapt.model.process import Process
from spadapt.validation.conformal import Conformal, pooled
from spadapt.validation.hiding import at_hidden_sites, spell_folds, usual_gaps

FOLDS = 10


def calibrated(model: Model, panel: Panel) -> Model:
    """Split-conformal intervals.

    Conformal bounds survive a monotone map. A point mass or a direction changes the prediction
    itself, and so needs scores of its own. Those are found at gaps, and widened for new sites as
    much as the Gaussian model's are.

    A reading that is set aside informs no other, but is scored: the guarantee is for readings as
    they come, and what looks like a fault may be a long tail.
    """
    posterior, present = model.condition(panel), ~np.isnan(panel.values)
    conformal = _of_process(model.processes[0], posterior.residuals[0])

    def scores(hidden: np.ndarray) -> np.ndarray:
        errors = model.quantity.errors(panel.values, posterior.without(hidden).latent())
        return np.abs(errors[hidden & present])

    if not model.quantity.keeps_normal:
        folds = spell_folds(panel.n_steps, panel.n_sites, FOLDS)
        gaps = pooled(np.concatenate([scores(fold) for fold in folds]))
        widening = conformal.new_sites.mean() / conformal.gaps.mean() if conformal.gaps.size else 1
        conformal = Conformal(gaps, widening * gaps)
    elif (set_aside := posterior.set_aside) is not None and set_aside.any():
        extra = np.random.default_rng(0).permutation(scores(set_aside))
        n_sound = (present & ~set_aside).sum()
        lengthened = {
            name: np.append(kept, np.resize(extra, round(len(extra) * len(kept) / n_sound)))
            for name, kept in vars(conformal).items()
            if kept is not None
        }
        conformal = Conformal(**{name: np.sort(kept) for name, kept in lengthened.items()})
    return replace(model, conformal=conformal)


def _of_process(process: Process, given: Residuals) -> Conformal:
    """Hide each reading as a gap and with its site forgotten; in time, also as gaps really come."""

    def in_space(as_new: bool) -> np.ndarray:
        folds = at_hidden_sites(process.space, given.sites, given.tensor, FOLDS, as_new=as_new)
        scores = []
        for sites, error, variance in folds:
            if as_new and (known := process.site_scales):  # a new site's scale is a guess too
                guessed = known.without(sites.ids.cpu().numpy())
                error = error * error.new_tensor(known(sites) / guessed(sites))
            counted = (sites.ids < len(process.space.sites)) | as_new
            scores.append((error.abs() / variance.sqrt())[:, counted])
        return pooled(torch.cat(scores, dim=1).cpu().numpy())

    gaps, new_sites = in_space(as_new=False), in_space(as_new=True)
    if new_sites.size == 0:
        raise ValueError("the calibration panel has no readings")
    if (timeline := process.timeline(given.times)) is None:
        return Conformal(gaps, new_sites)
    shape, order = (len(timeline), len(given.sites)), process.space_time.dynamics.terms.order
    masks = [usual_gaps(shape, order, np.random.default_rng(k))[timeline.rows] for k in range(2)]

    def scores(hidden: np.ndarray, causal: bool) -> np.ndarray:
        errors = given.errors(process.condition(given.without(hidden), causal).at(given))
        return np.where(hidden, np.abs(errors), np.nan)

    in_time = (pooled(np.hstack([scores(m, causal) for m in masks])) for causal in (False, True))
    return Conformal(gaps, new_sites, *in_time)
