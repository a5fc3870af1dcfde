import numpy as np
import pytest
from scipy import stats

from spadapt import Panel, Prediction
from spadapt.data.distribution import Normal
from spadapt.data.prediction import predicted

MEAN, STD, COORDS = np.array([[1.0, -2, np.nan]]), np.array([[0.5, 3, np.nan]]), np.zeros((3, 2))


@pytest.mark.parametrize("shape", [stats.norm, stats.laplace], ids=["plug-in", "conformal"])
def test_quantiles_and_exceedances_are_those_of_the_intervals_law(shape):
    law = shape(MEAN, STD)
    multipliers = None if shape is stats.norm else lambda level: shape.interval(level)[1]
    prediction = predicted(Normal(MEAN, STD, multipliers), Panel(None, COORDS))
    np.testing.assert_allclose(prediction.median, MEAN)
    for level in (0.01, 0.4, 0.9):
        np.testing.assert_allclose(prediction.quantile(level), law.ppf(level))
    for threshold in (-np.inf, -4, 1, [2, 0, 0], 1e9, np.inf):
        np.testing.assert_allclose(prediction.exceedance(threshold), law.sf(threshold), atol=1e-3)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda prediction: prediction.quantile(90), "between 0 and 1"),
        (lambda prediction: prediction.exceedance(np.nan), "NaN"),
        (lambda prediction: prediction.exceedance([1, 2]), r"broadcast to \(1, 3\)"),
    ],
)
def test_a_senseless_question_is_refused(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(Prediction(MEAN, STD, COORDS))
