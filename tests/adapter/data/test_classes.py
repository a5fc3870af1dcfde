"""Surveys as plain columns, and classes among the features."""

import numpy as np
import pandas as pd
import pytest

from spadapt import Panel, SpadaptWarning, SpatialAdapter, read

EFFECTS = {"clay": 5.0, "peat": -3.0, "sand": 0.0}


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((60, 3)).round(3), columns=["x", "y", "depth"])
    table["soil"] = rng.choice(list(EFFECTS), 60)
    return table.assign(zinc=table.soil.map(EFFECTS) + table.x + rng.normal(0, 0.1, 60))


@pytest.fixture(scope="module")
def adapter(survey, tmp_path_factory):
    panel = Panel(survey.zinc, survey[["x", "y"]], site_features=survey[["soil", "depth"]])
    path = tmp_path_factory.mktemp("model") / "a.spadapt"
    SpatialAdapter(builtin_trend=True, random_state=0).fit(panel).save(path)
    return SpatialAdapter.load(path), panel


def at(*soils):
    return Panel(None, [[0.5, 0.5]] * len(soils), site_features=[[soil, 0.5] for soil in soils])


def test_a_survey_may_be_one_dimensional(survey):
    rows = survey[10:20]
    places = rows[["x", "y"]]
    panel = Panel(rows.zinc, places[::-1], baseline=rows.depth, covariates=places.to_numpy())
    assert (panel.sites, panel.times, panel.covariates.shape) == (None, None, (1, 10, 2))
    np.testing.assert_array_equal(panel.coords, places)  # lined up by the index
    np.testing.assert_array_equal([panel.values, panel.baseline], [[rows.zinc], [rows.depth]])
    assert Panel([1, 2, 3], [0, 1, 2]).values.shape == (1, 3)
    assert Panel(None, [0, 1], baseline=[3, 4]).baseline.tolist() == [[3, 4]]
    assert Panel(pd.Series({"a": 1, "b": 2}), [0, 1]).sites.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match=r"values has shape \(2,\)"):
        Panel([1, 2], [0, 1, 2])


@pytest.mark.parametrize("soils", [["sand"], ["peat", "clay"], ["sand", "clay", "peat"]])
def test_targets_need_not_have_every_class(adapter, soils):
    model, panel = adapter
    found = model.predict(panel, at=at(*soils)).mean[0]
    np.testing.assert_allclose(found, [EFFECTS[soil] + 0.5 for soil in soils], atol=0.4)


def test_an_unseen_class_counts_as_an_unknown_one(adapter):
    model, panel = adapter
    with pytest.warns(SpadaptWarning, match=r"never saw \('silt'\)"):
        found = model.predict(panel, at=at("silt", None)).mean[0]
    assert found[0] == pytest.approx(found[1])
    assert -3 < found[0] < 6
    with pytest.raises(ValueError, match="in its order: classes, numbers"):
        model.predict(panel, at=Panel(None, [[0.5, 0.5]], site_features=[[0.5, "clay"]]))


def test_every_door_gives_the_same_classes(survey, tmp_path):
    survey = survey.sort_values(["x", "y"])
    codes = survey.assign(soil=survey.soil.map({"clay": 1, "peat": 2, "sand": 99}))
    typed = survey.soil.where(survey.index % 2 == 0, survey.soil.str.title() + "\xa0")
    survey.assign(soil=typed).to_csv(tmp_path / "words.csv", index=False)
    codes.to_csv(tmp_path / "codes.csv", index=False)
    for panel in (
        read(tmp_path / "words.csv", value="zinc", features="soil"),
        read(tmp_path / "codes.csv", value="zinc", classes="soil"),
        Panel.from_pandas(survey, value="zinc", features="soil"),
        Panel.from_pandas(codes.astype({"soil": "category"}), value="zinc", features="soil"),
    ):
        np.testing.assert_array_equal(panel.site_features, pd.get_dummies(survey.soil))


def test_a_slip_among_numbers_makes_no_classes(survey, tmp_path):
    survey.assign(depth=survey.depth.mask(survey.index == 3, "deep")).to_csv(tmp_path / "a.csv")
    with pytest.raises(ValueError, match="line 5"):
        read(tmp_path / "a.csv", value="zinc", features="depth")
