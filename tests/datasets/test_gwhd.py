import numpy as np
import pytest

from spadapt.datasets.gwhd import Gwhd, patch_labels, patch_sites, read_gwhd

KAGGLE = "image_id,width,height,bbox,source\n"
OF_2021 = "image_name,BoxesString,domain\n"


def write(path, text):
    path.write_text(text)
    return path


def test_patch_labels_agree_with_painting_the_boxes_pixel_by_pixel():
    rng = np.random.default_rng(0)
    for _ in range(10):
        corners = rng.integers(0, 1000, (6, 2))
        boxes = np.hstack([corners, corners + rng.integers(0, 200, (6, 2))])
        canvas = np.zeros((1024, 1024), dtype=bool)
        for left, top, right, bottom in boxes:
            canvas[top : bottom + 1, left : right + 1] = True
        expected = canvas.reshape(16, 64, 16, 64).any(axis=(1, 3))
        np.testing.assert_array_equal(patch_labels(boxes.astype(float)), expected)


def test_both_layouts_give_the_same_labels_at_the_same_sites(tmp_path):
    kaggle = write(tmp_path / "a.csv", KAGGLE + '007,1024,1024,"[970.0, 70.0, 54.0, 10.0]",x\n')
    halved = write(tmp_path / "b.csv", KAGGLE + '007,512,512,"[485, 35, 27, 5]",x\n')
    recent = write(tmp_path / "c.csv", OF_2021 + "007.png,970 70 1024 80,1\n")
    for table in (kaggle, halved, recent):
        images = read_gwhd(table)
        assert images.names[0].startswith("007.")
        np.testing.assert_allclose(patch_sites()[images.labels()[0] == 1], [[1 / 15, 1.0]])


def test_a_2021_folder_pools_its_tables_and_keeps_images_without_boxes(tmp_path):
    write(tmp_path / "competition_train.csv", OF_2021 + "b.png,0 0 9 9;64 0 70 9,1\n")
    write(tmp_path / "competition_test.csv", OF_2021 + "a,no_box,2\nb.png,200 0 210 9,1\n")
    (tmp_path / "images").mkdir()
    (tmp_path / "images" / "a.png").touch()
    images = read_gwhd(tmp_path)
    assert images.labels().sum(axis=1).tolist() == [0, 3]
    with pytest.raises(FileNotFoundError, match=r"1 of 2 labelled photographs, b\.png"):
        images.paths()
    (tmp_path / "images" / "b.png").touch()
    assert [path.name for path in images.paths()] == ["a.png", "b.png"]


def test_the_checksum_follows_the_boxes(tmp_path):
    first, same, other = (
        Gwhd(write(tmp_path / "t.csv", f"{OF_2021}a.png,0 0 9 {bottom},1\n")).provenance()
        for bottom in (9, 9, 10)
    )
    assert first.checksum == same.checksum != other.checksum
    assert first.stand_in


def test_each_seed_draws_its_own_images_and_their_boxes_follow(tmp_path):
    rows = "".join(f"{number}.png,{number} 0 99 9,1\n" for number in range(30))
    dataset = Gwhd(write(tmp_path / "t.csv", OF_2021 + rows), n_images=10)
    images = dataset.load(1)
    assert len(set(images.names)) == 10
    assert images.names == dataset.load(1).names != dataset.load(2).names
    assert images.names == tuple(f"{boxes[0, 0]:.0f}.png" for boxes in images.boxes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a CSV table"),
        ("x,y\n1,2\n", "has the columns x, y"),
        (KAGGLE, "lists no photograph"),
        (KAGGLE + 'a,1024,1024,"[1, 2, 3]",x\n', "line 2"),
        (KAGGLE + 'a,1024,1024,"[1, 2, nan, 4]",x\n', "line 2"),
        (OF_2021 + "a.png,no_box,1\nb.png,9 9 1 1,1\n", "line 3"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_gwhd(write(tmp_path / "train.csv", text))


def test_absent_data_says_what_to_fetch_and_where_to_put_it(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"gwhd.*global-wheat-detection"):
        read_gwhd(tmp_path / "gwhd")


def test_the_real_tables_are_read(real_data):
    photographs = read_gwhd(real_data / "gwhd")
    assert len(photographs.paths()) == len(photographs.labels()) == 240
    recent = read_gwhd(real_data / "gwhd2021" / "sample.csv").labels()
    assert recent.shape == (32, 256)
    assert (recent.sum(axis=1) == 0).sum() == 2


def test_the_2021_release_is_a_stand_in_at_any_size_and_its_repeats_are_named(tmp_path, caplog):
    rows = "".join(f"{number}.png,no_box,1\n" for number in [*range(3400), 7])
    data = Gwhd(write(tmp_path / "t.csv", OF_2021 + rows)).provenance()
    assert (data.stand_in, data.title) == (True, "Global Wheat Head Detection 2021, 3,400 images")
    assert "1 image name(s) more than once, and pools each one's boxes: 7.png" in caplog.text
    caplog.clear()
    rows = "".join(f'{n},1024,1024,"[1, 1, 2, 2]",x\n' for n in [*range(3400), 7])
    assert not Gwhd(write(tmp_path / "t.csv", KAGGLE + rows)).provenance().stand_in
    assert not caplog.text
