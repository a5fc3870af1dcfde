import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = ("adapter", "conf", "datasets", "backbones", "experiments", "scripts")


@pytest.mark.slow
def test_the_wheel_holds_every_source_file_and_nothing_else(tmp_path):
    expected = set()
    for folder in FOLDERS:
        copy = shutil.copytree(
            ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__", ".*")
        )
        home = Path("spadapt") if folder == "adapter" else Path("spadapt", folder)
        expected |= {home / path.relative_to(copy) for path in copy.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    subprocess.run(build, cwd=tmp_path, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {Path(name) for name in wheel.namelist() if "dist-info" not in name} == expected


def test_every_package_folder_is_listed():
    """An editable install finds one that is not, and a wheel leaves it out."""
    layout = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    found = {
        ".".join([package, *file.parent.relative_to(ROOT / folder).parts])
        for package, folder in layout["package-dir"].items()
        for file in (ROOT / folder).rglob("__init__.py")
    }
    assert found == set(layout["packages"])


def test_no_extra_is_named_like_a_version():
    """pip 24.2 then fails on every install, also of no extra."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert not [name for name in project["optional-dependencies"] if re.match(r"v?\d", name)]


def test_the_citation_and_the_changelog_name_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.findall(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.M)[0] == version
