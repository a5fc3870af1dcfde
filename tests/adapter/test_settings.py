import pytest

from spadapt.settings import AdmmSchedule, BasisSettings, SearchSettings, TrendSettings


@pytest.mark.parametrize(
    ("group", "name", "value"),
    [
        (AdmmSchedule, "rho", 0),
        (AdmmSchedule, "batch_size", 1.5),
        (AdmmSchedule, "tolerance", float("nan")),
        (TrendSettings, "hidden", (0,)),
        (BasisSettings, "bce_variant", "newton"),
        (BasisSettings, "variance_share", 90),
        (SearchSettings, "penalty_range", (10, 1)),
    ],
)
def test_a_bad_setting_is_refused_by_name(group, name, value):
    with pytest.raises(ValueError, match=name):
        group(**{name: value})


def test_lists_from_a_config_equal_tuples():
    assert TrendSettings(hidden=[64]) == TrendSettings()
    assert SearchSettings(penalty_range=[1e-4, 1e8]) == SearchSettings()
