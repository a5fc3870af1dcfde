import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from spadapt import Panel
from spadapt.datasets.gwhd import patch_sites
from spadapt.experiments.wheat.rivals import Blur, BlurRival, PartlyRevealed
from spadapt.scripts.report.wheat_partial import partial_figure, partial_table

ONE_BLUR = ("adapter.widths=[0.07]", "adapter.shrinkages=[0.3]")


@pytest.mark.slow
def test_every_row_predicts_better_than_the_first_stage_once_half_is_revealed(run_wheat):
    rows = {"none": (), "blur": ONE_BLUR, "blur_logistic": ONE_BLUR, "full": ()}
    records = [
        run_wheat(
            "experiment=wheat_partial", "protocol.revealed=[0.5,0.1]", f"adapter={row}", *more
        )
        for row, more in rows.items()
    ]
    alone, *others = partial_table(records).rows
    assert [row.key for row in (alone, *others)] == list(rows)
    for row in others:
        assert row.cells["log_loss_50"].mean < alone.cells["log_loss_50"].mean
        assert row.cells["log_loss_50"].mean < row.cells["log_loss_10"].mean
    curve = partial_figure(records).axes[0].containers[-1].lines[0]
    assert list(curve.get_xdata()) == [10, 50]
    assert curve.get_ydata()[1] == pytest.approx(
        100 * records[-1].metric("revealed_50", "accuracy")
    )


@pytest.mark.parametrize("logistic", [False, True])
def test_rivals_cannot_guess_hidden_coin_flips(logistic):
    rng = np.random.default_rng(0)
    train, validation, test = (
        PartlyRevealed.of(Panel(rng.integers(0, 2, (20, 256)), patch_sites()), hide)
        for hide in rng.random((3, 20, 256)) < 0.5
    )
    assert (np.isnan(test.shown.values) != np.isnan(test.hidden)).all()
    blur, predict = BlurRival(logistic, (0.03,), (0.01, 100.0)).tune(train, validation)
    assert logistic or blur.shrinkage == 100
    right = (predict(test.shown) > 0.5) == test.hidden
    assert right[~np.isnan(test.hidden)].mean() == pytest.approx(0.5, abs=0.03)


def test_the_blur_is_scipys_normalised_gaussian_filter():
    rng = np.random.default_rng(0)
    values, seen = rng.normal(size=(16, 16)), rng.random((16, 16)) < 0.3
    total, weight = (
        gaussian_filter(grid, 1.5, mode="constant", radius=16)
        for grid in (values * seen, seen * 1.0)
    )
    blurred = Blur(1.5 / 15, 0.0)(np.where(seen, values, np.nan).reshape(1, -1), patch_sites())
    np.testing.assert_allclose(blurred.reshape(16, 16), total / weight)


def test_a_percentage_is_not_taken_for_a_share(make_job):
    with pytest.raises(ValueError, match="shares between 0 and 1"):
        make_job("experiment=wheat_partial", "protocol.revealed=[25]")
