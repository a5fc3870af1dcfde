import ast
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "adapter": set(),
    "conf": set(),
    "datasets": {"datasets"},
    "backbones": {"backbones"},
    "experiments": {"datasets", "backbones", "experiments", "conf"},
    "scripts": {"datasets", "backbones", "experiments", "conf", "scripts"},
}


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, *rest = (prefix + alias.name).split(".")
                if package == "spadapt" and rest and rest[0] in MAY_IMPORT:
                    yield rest[0]


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_one_way(folder):
    for path in (ROOT / folder).rglob("*.py"):
        assert set(imported_layers(path)) <= MAY_IMPORT[folder], path


def test_the_wheel_holds_every_source_file_and_nothing_else(tmp_path):
    expected = set()
    for folder in MAY_IMPORT:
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
