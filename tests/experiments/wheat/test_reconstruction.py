import shutil

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.special import expit, logit

from spadapt.backbones.vision import features
from spadapt.datasets.gwhd import Gwhd, patch_sites
from spadapt.experiments.wheat import first_stage
from spadapt.experiments.wheat.scores import conditional_variance, site_interval_metrics
from spadapt.scripts.report import wheat as report


@pytest.mark.slow
def test_the_three_rows_reach_the_table_and_the_figure(run_wheat, tmp_path):
    records = [run_wheat("experiment=wheat", f"adapter={row}") for row in ("none", "unreg", "reg")]
    none, unreg, reg = (record.metric("observed", "accuracy") for record in records)
    assert 0.7 < none < min(unreg, reg)
    assert records[0].seconds["stage1"] == records[2].seconds["stage1"]  # one head serves all
    rows = report.image_table(records).rows
    assert [(row.key, row.cells["kind"], row.stand_in) for row in rows] == [
        ("colours/none", "prediction", True),
        ("colours/unreg", "reconstruction", True),
        ("colours/reg", "reconstruction", True),
    ]
    picture = report.refinement_figure(records).axes[3].images[0].get_array()
    np.testing.assert_array_equal(picture.ravel(), records[2].arrays()["refined"])
    shutil.rmtree(tmp_path / "photographs")
    assert report.refinement_figure(records) is None


@pytest.mark.slow
def test_test_labels_change_nothing_that_is_fitted(run_wheat, field, tmp_path):
    tested = Gwhd(field).load(seed=1).names[17:]
    table = shutil.copytree(field, tmp_path / "changed") / "competition_train.csv"
    rows = [line.split(",") for line in table.read_text().splitlines()]
    table.write_text("\n".join(f"{n},{'0 0 99 99' if n in tested else b},{d}" for n, b, d in rows))
    before = run_wheat("experiment=wheat")
    after = run_wheat("experiment=wheat", f"dataset.path='{table}'")
    for name in ("rank", "smoothness", "sparsity", "noise_variance", "off_basis_max"):
        assert before.fit[name] == after.fit[name]
    np.testing.assert_array_equal(before.arrays()["backbone"], after.arrays()["backbone"])
    assert before.scores != after.scores


def test_the_control_projects_on_the_smoothest_thin_plate_modes(run, field):
    # The bending-energy matrix maps values to the kernel coefficients of their spline.
    sites = patch_sites()
    energy = RBFInterpolator(sites, np.eye(256), kernel="thin_plate_spline")._coeffs[:256]
    modes = np.linalg.eigh((energy + energy.T) / 2)[1][:, :6]
    labels = Gwhd(field).load(seed=1).labels()
    baseline = logit(labels[:14].mean())
    residuals = logit(labels[17:].clip(1e-7, 1 - 1e-7)) - baseline
    expected = np.mean((baseline + residuals @ modes @ modes.T > 0) == labels[17:])
    record = run("experiment=wheat_control", f"dataset.path='{field}'", "paper.rank=6")
    assert record.metric("observed", "accuracy") == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_the_ablation_rows_differ_in_their_target_alone(run_wheat):
    targets = ("variance", "taylor", "irls")
    records = [run_wheat("experiment=wheat_ablation", f"adapter=bce_{name}") for name in targets]
    shared = [record.config["adapter"] | {"name": None, "basis": None} for record in records]
    assert shared[0] == shared[1] == shared[2]
    assert len({record.fit["off_basis_max"] for record in records}) == 3
    for table in (report.ablation_table(records), report.diagnostics_table(records)):
        assert tuple(row.key for row in table.rows) == targets
        assert all(cell.mean > 0 for row in table.rows for cell in row.cells.values())


@pytest.mark.parametrize(
    ("backbone", "millions", "head", "trend"),
    [
        ("resnet152", 58.14, 557_569, 131_201),
        ("convnext_tiny", 27.82, 229_889, 49_281),
        ("vit_b_16", 85.80, 229_889, 49_281),  # the paper's 86.57 includes the classifier
        ("sam_vit_h", 637.03, 98_817, 16_513),
    ],
)
def test_parameter_counts_are_the_papers(run, backbone, millions, head, trend):
    record = run("experiment=wheat_parameters", f"backbone={backbone}")
    cells = report.parameter_table([record]).rows[0].cells
    assert (cells["head"], cells["trend"], cells["basis"]) == (head, trend, 256 * cells["rank"])
    assert round(cells["backbone"] / 1e6, 2) == millions


def test_conditional_variance_is_the_papers_formula():
    rng = np.random.default_rng(0)
    basis, root, noise = np.linalg.qr(rng.normal(size=(9, 3)))[0], rng.normal(size=(3, 3)), 0.7
    prior = root @ root.T
    posterior = np.linalg.inv(np.linalg.inv(prior) + basis.T @ basis / noise)
    np.testing.assert_allclose(
        conditional_variance(basis @ prior @ basis.T + noise * np.eye(9), noise),
        noise + np.diag(basis @ posterior @ basis.T),
    )


def test_site_intervals_cover_a_known_rate_95_times_in_100():
    rng = np.random.default_rng(0)
    logits = rng.normal(logit(0.25), 3.0, (40, 4000))
    labels = np.broadcast_to((np.arange(40) < 10)[:, None], logits.shape)
    scores = site_interval_metrics(labels, logits, np.full(4000, 9.0))
    assert scores["cp"] == pytest.approx(0.95, abs=0.01)
    margin = 1.96 * 3 / np.sqrt(40)
    at_the_truth = expit(logit(0.25) + margin) - expit(logit(0.25) - margin)
    assert scores["mpiw"] == pytest.approx(at_the_truth, rel=0.05)


@pytest.mark.slow
def test_features_and_head_do_not_outlive_the_encoders_code(run_wheat, cache, monkeypatch):
    small = ("experiment=wheat", "adapter=none", "dataset.n_images=7")
    run_wheat(*small)
    for module in (features, first_stage):
        monkeypatch.setattr(module, "encoding_code", lambda: "edited")
    run_wheat(*small, f"output='{cache}'")
    assert len(list(cache.glob("features/*/*/*.npy"))) == 2 * 7
    assert len(list(cache.glob("*-head-*.npz"))) == 2
