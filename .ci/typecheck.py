"""Run mypy and import-linter on the source as it is laid out once installed.

Neither can follow the editable install's folder mapping, and would pass without checking anything.
"""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

root = Path(__file__).resolve().parent.parent
config = root / "pyproject.toml"
tree = root / ".mypy_cache" / "tree"
shutil.rmtree(tree, ignore_errors=True)
for package, folder in tomllib.loads(config.read_text())["tool"]["setuptools"][
    "package-dir"
].items():
    shutil.copytree(
        root / folder,
        tree.joinpath(*package.split(".")),
        ignore=shutil.ignore_patterns("__pycache__"),
    )
options = ["--config-file", str(config), "--cache-dir", str(root / ".mypy_cache")]
linter = "from importlinter.cli import lint_imports_command as main; main()"
commands = (["-m", "mypy", *options, "-p", "spadapt"], ["-c", linter, str(config), "--no-logo"])
sys.exit(max(subprocess.call([sys.executable, *command], cwd=tree) for command in commands))
