"""What the layer learns by hiding readings from the fitted model: point masses and conformity."""

from dataclasses import replace

import numpy as np

from spadapt.data.panel import Panel
from spadapt.observation.model import Observed, blanked
from spadapt.prediction.calibration import FOLDS, MOST_SCORES, Calibration
from spadapt.prediction.fitted import Fitted
from spadapt.response.point_mass import Indicator, PointMass, has_point_mass
from spadapt.response.scale import Scale

CELLS = 80_000  # of the period that is predicted: a small part of the cost of a fit
ENOUGH = 3000  # hidden readings for twelve coefficients; a small panel is hidden in several ways
ROUNDS = 6
# Gaps come singly, as outages and as blackouts, and the regression has to serve them all.
SCATTERED, OUTAGES, BLACKOUTS, OUTAGE_STEPS = 0.14, 0.07, 0.03, 12


def fit_point_mass(
    model: Fitted, train: Panel, validation: Panel | None, scale: Scale
) -> PointMass:
    """On the validation panel if it is large and has such readings; else on training steps."""
    panel, limits, rng = train, scale.latent_limits, np.random.default_rng(0)
    if validation is not None and np.count_nonzero(~np.isnan(validation.values)) >= ENOUGH:
        panel = validation if has_point_mass(validation.values, limits) else train
    panel = panel.select(steps=_spells(panel))
    indicator, found = Indicator.of(train.values, limits), []
    for _ in range(ROUNDS):
        hidden = _gaps(rng, *panel.values.shape) & ~np.isnan(panel.values)
        (seen,) = blanked([panel], hidden)
        amount = model.predict(seen, None, False)
        occurrence = model.predict(seen.replace(values=indicator(seen.values)), None, False)
        found.append(np.stack([panel.values, amount.mean, amount.std, occurrence.mean])[:, hidden])
        if sum(cells.shape[1] for cells in found) >= ENOUGH:
            break
    cells = np.hstack(found)
    cells = cells[:, :: max(1, cells.shape[1] // CELLS)]
    return PointMass.fit(indicator, *cells)[0].matched(scale, *cells)


def calibrated(observed: Observed, panel: Panel) -> Observed:
    """Split-conformal intervals.

    Conformal bounds survive a monotone map. A point mass or a direction changes the prediction
    itself, and so needs scores of its own. Those are found at gaps, and widened for new sites as
    much as the Gaussian model's are.

    A reading that is set aside informs no other, but is scored: the guarantee is for readings as
    they come, and what looks like a fault may be a long tail.
    """
    components, set_aside = observed.screened(panel, causal=False)
    model = observed.models[0].calibrated(components[0])
    gaussian, present = model.calibration, ~np.isnan(panel.values)
    assert gaussian is not None

    def scores(hidden: np.ndarray) -> np.ndarray:
        normal = observed.quantity.normal(observed.parts(blanked(components, hidden), None, False))
        return np.abs(observed.quantity.errors(panel.values, normal)[hidden & present])

    rng = np.random.default_rng(0)
    if not observed.quantity.keeps_normal:
        spells = np.arange(panel.n_steps)[:, None] // OUTAGE_STEPS
        folds = (spells + np.arange(panel.n_sites)) % FOLDS
        found = np.concatenate([scores(folds == fold) for fold in np.unique(folds)])
        gaps = np.sort(rng.permutation(found)[:MOST_SCORES])
        widening = gaussian.new_sites.mean() / gaussian.gaps.mean() if gaussian.gaps.size else 1.0
        return replace(observed, calibration=Calibration(gaps, widening * gaps))
    if set_aside is not None and set_aside.any():
        extra, n_sound = rng.permutation(scores(set_aside)), (present & ~set_aside).sum()
        lengthened = {
            name: np.sort(
                np.append(kept, np.resize(extra, round(len(extra) * len(kept) / n_sound)))
            )
            for name, kept in vars(gaussian).items()
            if kept is not None
        }
        model = replace(model, calibration=Calibration(**lengthened))
    return replace(observed, models=(model,))


def _spells(panel: Panel) -> np.ndarray:
    """Runs of steps from all through the period, so that wet and dry seasons both count."""
    reporting = np.flatnonzero(~np.isnan(panel.values).all(1))
    wanted = max(1, CELLS // panel.n_sites)
    length = min(wanted, 2 * OUTAGE_STEPS)
    spell = np.arange(len(reporting)) // length
    chosen = np.linspace(0, spell[-1], wanted // length).round()
    return reporting if len(reporting) <= wanted else reporting[np.isin(spell, chosen)]


def _gaps(rng: np.random.Generator, n_steps: int, n_sites: int) -> np.ndarray:
    outages = rng.random((n_steps // OUTAGE_STEPS + 1, n_sites)) < OUTAGES
    blackouts = (rng.random((n_steps, 1)) < BLACKOUTS) & (n_steps > OUTAGE_STEPS)
    scattered = rng.random((n_steps, n_sites)) < SCATTERED
    return scattered | outages.repeat(OUTAGE_STEPS, 0)[:n_steps] | blackouts
