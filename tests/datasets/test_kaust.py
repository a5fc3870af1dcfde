import numpy as np
import pandas as pd
import pytest

from spadapt.datasets.kaust import Kaust, read_kaust

N_STEPS, N_SITES = 6, 9


@pytest.fixture
def field():
    """Sites in ascending x, which is the order that the reader gives them."""
    rng = np.random.default_rng(0)
    coords = np.c_[np.sort(rng.random(N_SITES)), rng.random(N_SITES)].round(6)
    return coords, rng.normal(size=(N_STEPS, N_SITES)).round(6)


@pytest.fixture
def rows(field):
    coords, values = field
    x, y = np.tile(coords, (N_STEPS, 1)).T
    steps = np.repeat(np.arange(N_STEPS) + 1, N_SITES)
    table = pd.DataFrame({"x": x, "y": y, "t": steps, "z": values.ravel()})
    return table.sample(frac=1, random_state=0)


@pytest.fixture
def release(rows, tmp_path):
    """Field 2b_8 as the competition gave it out, trailing commas included."""
    rows[rows.t < 5].to_csv(tmp_path / "2b_8_train.csv", index=False)
    test = rows[rows.t >= 5]
    text = test[["x", "y", "t"]].to_csv(index=False, lineterminator="\n").replace("\n", ",,\n")
    (tmp_path / "2b_8_test.csv").write_text(text)
    answers = {f"z{k}": test.z.to_numpy() + (k - 8) for k in range(1, 10)}
    solutions = pd.DataFrame(answers, pd.RangeIndex(1, len(test) + 1, name="id"))
    solutions.to_csv(tmp_path / "2b-solutions.csv")
    (solutions + 1).to_csv(tmp_path / "2a-solutions.csv")
    return tmp_path


@pytest.mark.parametrize("spelling", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}])
def test_a_pooled_file_gives_the_field(field, rows, tmp_path, spelling):
    rows.assign(remarks="checked").to_csv(tmp_path / "2a_8.csv", index=False, **spelling)
    panel = read_kaust(tmp_path / "2a_8.csv")
    np.testing.assert_allclose(panel.coords, field[0])
    np.testing.assert_allclose(panel.values, field[1])


def test_the_release_stands_for_an_absent_pooled_file(field, rows, release):
    dataset = Kaust(release / "2b_8.csv")
    np.testing.assert_allclose(dataset.load(1).values, field[1])
    from_release = dataset.provenance()
    rows.to_csv(release / "2b_8.csv", index=False)
    assert dataset.provenance() == from_release
    assert not from_release.stand_in


def test_another_field_is_a_stand_in(rows, tmp_path):
    rows.to_csv(tmp_path / "2a_8.csv", index=False)
    provenance = Kaust(tmp_path / "2a_8.csv").provenance()
    assert (provenance.title, provenance.stand_in) == ("KAUST 2a_8", True)


def test_each_seed_keeps_its_own_sites(release):
    dataset = Kaust(release / "2b_8_train.csv", n_sites=4)
    first, again, second = (dataset.load(seed).coords for seed in (1, 1, 2))
    assert first.shape == (4, 2)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, second)


def test_solutions_of_another_length_are_refused(release):
    path = release / "2b-solutions.csv"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(ValueError, match=r"has 17 rows and .* has 18"):
        read_kaust(release / "2b_8_train.csv")


def test_solutions_of_another_case_are_not_taken(field, release):
    (release / "2b-solutions.csv").rename(release / "answers.csv")
    with pytest.raises(FileNotFoundError, match="0 solutions files for case 2b"):
        read_kaust(release / "2b_8_train.csv")
    panel = read_kaust(release / "2b_8_train.csv", solutions=release / "answers.csv")
    np.testing.assert_allclose(panel.values, field[1])


def test_a_test_row_that_contradicts_a_training_row_is_cited(rows, release):
    rows.assign(z=0.5).to_csv(release / "2b_8_train.csv", index=False)
    with pytest.raises(ValueError, match=r"on line \d+ and .* on line \d+ of the test file"):
        read_kaust(release / "2b_8_train.csv")


def test_a_file_with_no_reading_is_refused(rows, tmp_path):
    rows.assign(z=np.nan).to_csv(tmp_path / "2a_8.csv", index=False)
    with pytest.raises(ValueError, match="holds no reading"):
        read_kaust(tmp_path / "2a_8.csv")


def test_absent_data_says_what_to_fetch(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"Fetch 2b_8_train\.csv"):
        Kaust(tmp_path / "2b_8.csv").provenance()


def test_the_real_field_is_complete(real_data):
    panel = read_kaust(real_data / "kaust" / "2a_8.csv")
    assert panel.values.shape == (100, 1000)
    assert np.isfinite(panel.values).all()


def test_an_absent_field_names_its_source(tmp_path):
    with pytest.raises(FileNotFoundError, match="Kaggle competition 2022-kaust-ss-competition-2b"):
        Kaust(tmp_path / "2b_8.csv").provenance()
