from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist
from scipy.special import expit, logit, softmax

from spadapt import Panel, SpatialAdapter, TrendSettings, metrics
from spadapt.paper.low_rank import threshold_spectrum
from spadapt.space.neighbourhoods import Tiling

pytestmark = pytest.mark.filterwarnings("ignore:no spatial signal")

COORDS = np.random.default_rng(0).random((48, 2))
SMOOTH = 4 * (1 + cdist(COORDS, COORDS) / 0.15) * np.exp(-cdist(COORDS, COORDS) / 0.15)
TRAIN, VALIDATION, TEST = slice(0, 50), slice(50, 80), slice(80, 140)
KNOWN = np.arange(48) < 40
PLAIN = {"smoothness": 0, "sparsity": 0, "random_state": 0}


def field(covariance, shape, rng):
    """(T, N, width) draws, for a shape of (T, width)."""
    draws = rng.multivariate_normal(np.zeros(len(covariance)), covariance, shape, method="eigh")
    return draws.swapaxes(1, 2)


def hide(panel, share=0.5):
    """The panel with gaps, and their mask."""
    hidden = np.random.default_rng(5).random(panel.values.shape) < share
    return panel.replace(values=np.where(hidden, np.nan, panel.values)), hidden


class Case(NamedTuple):
    adapter: SpatialAdapter
    test: Panel
    chances: np.ndarray
    first_stage: np.ndarray


def fitted_case(family):
    rng, width = np.random.default_rng(1), 1 if family == "bernoulli" else 3
    baseline = rng.normal(size=(140, 48, width))
    logits = baseline + field(SMOOTH / (2 if family == "multiclass" else 1), (140, width), rng)
    if family == "multiclass":
        values = (logits + rng.gumbel(size=logits.shape)).argmax(2)
        chances, first_stage = softmax(logits, 2), softmax(baseline, 2)
    else:
        if family == "bernoulli":
            logits, baseline = logits[..., 0], baseline[..., 0]
        chances, first_stage = expit(logits), expit(baseline)
        values = rng.random(logits.shape) < chances
    panel = Panel(values, COORDS, baseline=baseline)
    adapter = SpatialAdapter(family=family, n_trials=2, random_state=0)
    adapter.fit(hide(panel.select(TRAIN, KNOWN), 0.2)[0], panel.select(VALIDATION, KNOWN))
    return Case(adapter, panel.select(TEST), chances[TEST], first_stage[TEST])


@pytest.fixture(scope="module")
def binary():
    return fitted_case("bernoulli")


@pytest.fixture(scope="module")
def multiclass():
    return fitted_case("multiclass")


@pytest.fixture(scope="module")
def multilabel():
    return fitted_case("multilabel")


@pytest.fixture(params=["binary", "multiclass", "multilabel"])
def case(request):
    return request.getfixturevalue(request.param)


def test_gaps_and_new_sites_beat_the_first_stage_with_intervals_that_hold(case):
    shown, hidden = hide(case.test.select(sites=KNOWN), 0.4)
    prediction = case.adapter.predict(shown, at=case.test.replace(values=None))
    assert prediction.mean.shape == prediction.std.shape == case.chances.shape
    lower, upper = prediction.interval(0.9)
    for cells in (lambda array: array[:, KNOWN][hidden], lambda array: array[:, ~KNOWN]):
        truth = cells(case.chances)
        error = metrics.rmse(truth, cells(prediction.mean))
        assert error < 0.85 * metrics.rmse(truth, cells(case.first_stage))
        assert error == pytest.approx(np.sqrt(np.mean(cells(prediction.std) ** 2)), rel=0.2)
        assert 0.83 < metrics.coverage(truth, cells(lower), cells(upper)) < 0.97


def test_the_covariance_is_that_of_the_true_log_odds(case):
    truth = SMOOTH[KNOWN][:, KNOWN]
    assert metrics.relative_frobenius(truth, case.adapter.covariance()) < 0.4
    assert np.linalg.eigvalsh(case.adapter.covariance(COORDS)).min() > -1e-9


def test_a_saved_model_predicts_the_same(case, tmp_path):
    case.adapter.save(tmp_path / "model.spadapt")
    loaded, shown = SpatialAdapter.load(tmp_path / "model.spadapt"), case.test.select(slice(4))
    before, after = case.adapter.predict(shown), loaded.predict(shown)
    np.testing.assert_array_equal(after.mean, before.mean)
    np.testing.assert_array_equal(after.interval(0.8), before.interval(0.8))
    np.testing.assert_array_equal(loaded.scores_, case.adapter.scores_)
    assert len(after.to_pandas()) == after.mean.size


def test_a_prediction_depends_neither_on_the_order_of_sites_nor_on_other_steps(case):
    shown, order = hide(case.test.select(slice(6)))[0], np.random.default_rng(0).permutation(48)
    alone = case.adapter.predict(shown.select([3], order)).mean
    np.testing.assert_allclose(alone[0], case.adapter.predict(shown).mean[3, order], atol=2e-3)


def test_a_step_without_labels_gets_the_prior(case):
    steps = case.test.select(slice(3))
    values = steps.values.copy()
    values[0] = np.nan
    among_others = case.adapter.predict(steps.replace(values=values))
    alone = case.adapter.predict(steps.replace(values=values * np.nan))
    np.testing.assert_allclose(among_others.mean[0], alone.mean[0])
    assert np.corrcoef(alone.mean.ravel(), case.first_stage[:3].ravel())[0, 1] > 0.9
    assert among_others.std[1:].mean() < 0.8 * alone.std[1:].mean()


def test_tiles_agree_with_exact_conditioning(binary):
    rng = np.random.default_rng(2)
    coords = rng.random((900, 2))
    values = rng.random((1, 900)) < expit(3 * np.sin(7 * coords[:, 0]))
    panel, targets = Panel(values, coords), Panel(None, rng.random((100, 2)))
    tiled = binary.adapter.model_
    exact = replace(tiled, latent=replace(tiled.latent, tiling=Tiling(dense_limit=1000)))
    means = [model.condition(panel).at(targets).mean for model in (exact, tiled)]
    assert 0 < metrics.rmse(*means) < 0.01


def test_binary_intervals_are_logistic_normal_about_the_posterior_logit(binary):
    shown = hide(binary.test.select(slice(3)))[0]
    prediction, centre = binary.adapter.predict(shown), binary.adapter.reconstruct(shown, link=True)
    narrow, wide = (logit(np.array(prediction.interval(level))) for level in (0.6827, 0.9545))
    np.testing.assert_allclose(narrow.mean(0), centre, atol=1e-6)
    np.testing.assert_allclose(wide - centre, 2 * (narrow - centre), rtol=1e-3)


def test_two_classes_and_one_label_agree_with_the_binary_model(binary):
    panel = binary.test.select(slice(25))
    logits = np.stack([7 - panel.baseline / 2, 7 + panel.baseline / 2], axis=2)
    panels = {
        "bernoulli": panel,
        "multiclass": panel.replace(baseline=logits),
        "multilabel": panel.replace(
            values=panel.values[..., None], baseline=panel.baseline[..., None]
        ),
    }
    summaries = []
    for family, data in panels.items():
        adapter = SpatialAdapter(family=family, rank=2, **PLAIN).fit(data.select(slice(20)))
        prediction = adapter.predict(hide(data.select(slice(20, None)))[0])
        summary = np.array([prediction.mean, prediction.std, *prediction.interval()])
        summaries.append(summary if family == "bernoulli" else summary[..., -1])
    np.testing.assert_allclose(summaries[1], summaries[0], atol=1e-5)
    np.testing.assert_allclose(summaries[2], summaries[0], atol=1e-5)


@pytest.mark.parametrize("fine_scale", [True, False])
def test_classes_share_a_planted_pattern_that_no_stationary_field_has(fine_scale):
    rng = np.random.default_rng(3)
    pattern = rng.choice([-1.0, 1.0], 48) / 48**0.5
    logits = field(100 * np.outer(pattern, pattern), (60, 3), rng)
    panel = Panel((logits + rng.gumbel(size=logits.shape)).argmax(2), COORDS)
    adapter = SpatialAdapter(family="multiclass", fine_scale=fine_scale, **PLAIN).fit(panel)
    assert abs(adapter.basis_[:, 0] @ pattern) > 0.95
    assert adapter.score_variances_[0] == pytest.approx(200, rel=0.5)
    scores = pattern @ (logits - logits.mean(2, keepdims=True))
    assert abs(np.corrcoef(adapter.scores_[:, 0].ravel(), scores.ravel())[0, 1]) > 0.9
    np.testing.assert_allclose(adapter.reconstruct(panel.select([0])).sum(2), 1)


def test_the_validation_panel_corrects_a_first_stage_that_memorised_its_training_labels():
    rng = np.random.default_rng(4)
    logits = rng.normal(size=(70, 48))
    values = rng.random(logits.shape) < expit(logits)
    train = Panel(values[:30], COORDS, baseline=(logits + 6 * values - 3)[:30])
    later = Panel(values[30:], COORDS, baseline=3 * logits[30:])
    adapter = SpatialAdapter(family="bernoulli", rank=0).fit(train, later.select(slice(30)))
    predicted = adapter.predict(hide(later.select(slice(30, None)), 1.0)[0]).mean
    assert metrics.rmse(expit(logits[60:]), predicted) < 0.06


def test_lasting_rates_are_learned_and_carried_to_new_sites():
    rng = np.random.default_rng(5)
    rates = expit(2.5 * np.sin(4 * COORDS[:, 0]) + rng.normal(0, 0.7, 48) - 1)
    panel = Panel(rng.random((80, 48)) < rates, COORDS)
    adapter = SpatialAdapter(family="bernoulli", rank=0).fit(panel.select(sites=KNOWN))
    predicted = adapter.predict(hide(panel.select([0]), 1.0)[0]).mean[0]
    assert metrics.rmse(rates[KNOWN], predicted[KNOWN]) < 0.07
    assert metrics.rmse(rates[~KNOWN], predicted[~KNOWN]) < 0.7 * rates[~KNOWN].std()


def test_the_trend_network_serves_binary_predictions():
    rng = np.random.default_rng(6)
    covariates = rng.normal(size=(40, 48, 1))
    chances = expit(2 * covariates[..., 0])
    panel = Panel(rng.random(chances.shape) < chances, COORDS, covariates=covariates)
    trend = TrendSettings(hidden=(), learning_rate=0.1)
    adapter = SpatialAdapter(family="bernoulli", rank=0, trend=trend, random_state=0).fit(panel)
    assert metrics.rmse(chances, adapter.predict(hide(panel, 1.0)[0]).mean) < 0.06


def test_labels_without_structure_bring_a_warning():
    panel = Panel(np.random.default_rng(7).random((30, 48)) < 0.3, COORDS)
    with pytest.warns(UserWarning, match="no spatial signal"):
        SpatialAdapter(family="bernoulli", **PLAIN).fit(panel)


def test_the_papers_model_keeps_its_closed_form_and_predicts_at_the_scale_of_labels(
    binary, tmp_path
):
    train, test = binary.test.select(slice(45)), binary.test.select(slice(45, None))
    options = {"family": "bernoulli", "fine_scale": False, "rank": 6, "solver": "direct"}
    SpatialAdapter(**options, **PLAIN).fit(train).save(tmp_path / "model.spadapt")
    adapter = SpatialAdapter.load(tmp_path / "model.spadapt")
    residuals = logit(train.values.clip(1e-7, 1 - 1e-7)) - train.baseline
    scores = residuals @ adapter.basis_
    moment, total = torch.tensor(scores.T @ scores / 45), np.sum(residuals**2) / 45
    closed_form = threshold_spectrum(moment, total, 48)
    np.testing.assert_allclose(adapter.scores_, scores, atol=1e-6)
    np.testing.assert_allclose(adapter.score_variances_, closed_form.variances)
    assert adapter.noise_variance_ == pytest.approx(closed_form.noise)
    assert adapter.covariance().trace() == pytest.approx(total)
    projection = train.baseline + scores @ adapter.basis_.T
    np.testing.assert_allclose(adapter.reconstruct(train, link=True), projection, atol=1e-6)
    np.testing.assert_allclose(adapter.reconstruct(train), expit(projection), atol=1e-6)

    shown, hidden = hide(test)
    truth, predicted = binary.chances[45:][hidden], adapter.predict(shown).mean[hidden]
    first_stage = binary.first_stage[45:][hidden]
    assert metrics.rmse(truth, predicted) < 0.9 * metrics.rmse(truth, first_stage)


ONES = np.ones((6, 48))


@pytest.mark.parametrize(
    ("family", "values", "more", "cause"),
    [
        ("bernoulli", 2 * ONES, {}, "0, 1 or NaN, but found 2"),
        ("bernoulli", ONES, {"baseline": np.ones((6, 48, 2))}, r"logits of shape \(6, 48\)"),
        ("multiclass", 0.5 * ONES, {}, "class numbers"),
        ("multiclass", -ONES, {}, "class numbers"),
        ("multiclass", 999 * ONES, {}, "2 to 256 classes"),
        ("multiclass", ONES, {"baseline": ONES}, r"logits of shape \(6, 48, 2\)"),
        ("multiclass", 3 * ONES, {"baseline": np.ones((6, 48, 3))}, "from 0 to 2"),
        ("multiclass", ONES, {"baseline": np.full((6, 48, 3), np.nan)}, "no baseline"),
        ("multiclass", ONES, {"covariates": ONES[..., None]}, "no trend network"),
        ("multilabel", ONES, {}, "steps, sites, labels"),
        ("multilabel", None, {}, "no values"),
    ],
)
def test_bad_labels_are_refused_by_cause(family, values, more, cause):
    with pytest.raises(ValueError, match=cause):
        SpatialAdapter(family=family).fit(Panel(values, COORDS, **more))


def test_a_panel_with_other_classes_than_the_fit_is_refused(multiclass, multilabel):
    with pytest.raises(ValueError, match="there are 3 classes"):
        multiclass.adapter.predict(Panel(3 * ONES, COORDS))
    with pytest.raises(ValueError, match="has 3 labels"):
        multilabel.adapter.predict(Panel(np.ones((6, 48, 2)), COORDS))
