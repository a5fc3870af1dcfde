import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
import torch

from spadapt.experiments.wheat.weights import PAPER_HASHES

safetensors = pytest.importorskip("safetensors.torch")

ALONE = ("experiment=wheat", "adapter=none", "dataset.n_images=7")


@pytest.fixture
def published(tmp_path):
    """Two sets of weights for the encoder of colours, in files of the same name."""
    for folder, scale in (("a", 1), ("b", -2)):
        (tmp_path / folder).mkdir()
        state = {"weight": scale * torch.eye(3)}
        safetensors.save_file(state, tmp_path / folder / "model.safetensors")
    return [tmp_path / folder / "model.safetensors" for folder in "ab"]


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("by_url", [False, True])
def test_weights_of_the_same_name_are_told_apart(run_wheat, published, site, tmp_path, by_url):
    for file in published:
        source = f"{site}/{file.relative_to(tmp_path)}?download=true" if by_url else file
        record = run_wheat(*ALONE, f"backbone.weights='{source}'")
        assert record.details["weights_checksum"] == hashlib.sha256(file.read_bytes()).hexdigest()
        assert str(tmp_path) not in record.path.read_text()


def test_a_page_in_the_place_of_weights_is_refused_and_not_kept(run_wheat, site, tmp_path):
    (tmp_path / "page.pth").write_text("<html>Sign in</html>")
    with pytest.raises(OSError, match=r"backbone\.weights=.* not a whole safetensors file"):
        run_wheat(*ALONE, f"backbone.weights='{site}/page.pth'")
    assert not list((tmp_path / "torch").rglob("*page.pth"))


@pytest.mark.parametrize("algorithm", ["sha256", "md5"])
def test_a_file_is_the_papers_by_its_content_alone(run_wheat, published, monkeypatch, algorithm):
    digits = hashlib.new(algorithm, published[0].read_bytes()).hexdigest()[:8]
    monkeypatch.setitem(PAPER_HASHES, "colours", (digits,))
    impostor = published[1].rename(published[1].with_name(f"colours-{digits}.pth"))
    for file, is_papers in ((published[0], True), (impostor, False)):
        record = run_wheat(*ALONE, f"backbone.weights='{file}'")
        assert record.details["paper_weights"] == is_papers
        assert record.config["backbone"]["stand_in"] != is_papers


@pytest.mark.parametrize(
    ("overrides", "stand_in"),
    [
        ("backbone=sam_vit_h", False),
        ("backbone=vit_b_16", False),
        ("backbone=resnet50", True),
        ("backbone=vit_b_16_hub", True),
        ("backbone=dinov2_small", True),
        ("backbone=hub backbone.name=me/mine@main", True),
        ("backbone=resnet152 backbone.name=resnet18", True),
        ("backbone.weights=http://127.0.0.1/resnet152-f82ba261.pth", True),
        ("backbone.weights=http://127.0.0.1/resnet152-394f9c45.pth", False),
    ],
)
def test_all_but_the_papers_encoders_are_stand_ins(make_job, overrides, stand_in):
    assert make_job("experiment=wheat", *overrides.split()).backbone.stand_in == stand_in


@pytest.mark.slow
def test_an_encoder_by_name_is_counted(run):
    name = "timm/resnet18.a1_in1k"
    chosen = ("backbone=hub", f"backbone.name={name}", f"+protocol.ranks={{{name}: 20}}")
    counts = run("experiment=wheat_parameters", *chosen).details["parameters"]
    assert (counts["backbone"], counts["trend"]) == (11_176_512, 512 * 64 + 64 + 65)
