"""The rivals' environment, and running one side of a benchmark on a fixed number of threads."""

import os
import site
import subprocess
import sys
import sysconfig
import tempfile
import venv
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from spadapt.scripts.bench.journal import Journal
from spadapt.scripts.bench.worker import Data, load

RIVALS = ("spatial-adapter==0.6.0", "gpboost==1.8.0")
_HERE = Path(__file__).parent


@dataclass
class Launcher:
    """Runs the functions of `ours.py` with this interpreter, and of `rivals.py` with theirs.

    Of the `repeats`, each in a new process, the one with the median wall time is returned.
    """

    environment: Path
    threads: int
    repeats: int
    journal: Journal
    models: Path  # a folder for fits that are not timed, which all the tables share

    def ours(self, function: str, data: Data) -> Data:
        return self.median(lambda: self._run(Path(sys.executable), "ours.py", function, data))

    def rival(self, function: str, data: Data) -> Data:
        return self.median(lambda: self._run(self._rival_python, "rivals.py", function, data))

    def plain_rival(self, function: str, data: Data) -> Data:
        """One that is written with NumPy and SciPy, so that nothing need be installed."""
        return self.median(lambda: self._run(Path(sys.executable), "rivals.py", function, data))

    def median(self, run: Callable[[], Data]) -> Data:
        runs = [self.journal.next(run) for _ in range(self.repeats)]
        return sorted(runs, key=lambda found: found["wall"])[len(runs) // 2]

    def model(self, name: str, write: Callable[[Path], object]) -> str:
        """The path of a saved model, which `write` makes when it is first asked for."""
        path = self.models.absolute() / f"{name}.spadapt"
        if not path.exists():
            self.models.mkdir(parents=True, exist_ok=True)
            write(path)
        return str(path)

    @property
    def variables(self) -> dict[str, str]:
        """The environment of a process that keeps to the number of threads."""
        pools = ("OMP", "MKL", "OPENBLAS")
        limits = {f"{pool}_NUM_THREADS": str(self.threads) for pool in pools}
        # A checkout keeps its bytecode, as every installed package does, or it would start slower.
        return os.environ | limits | {"PYTHONDONTWRITEBYTECODE": ""}

    @cached_property
    def _rival_python(self) -> Path:
        home = self.environment.absolute()
        paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
        python = Path(paths["scripts"]) / "python"
        if not python.exists():
            venv.create(home, with_pip=True, symlinks=True)
        # Borrowing this environment's packages gives both sides the same torch and NumPy.
        (Path(paths["purelib"]) / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
        call([python, "-m", "pip", "install", "--quiet", *RIVALS], "Installing the rivals")
        return python

    def _run(self, python: Path, file: str, function: str, data: Data) -> Data:
        with tempfile.TemporaryDirectory() as folder:
            source, destination = Path(folder, "input.npz"), Path(folder, "output.npz")
            np.savez(source, **data)
            command = [
                python,
                "-P",
                _HERE / "worker.py",
                _HERE / file,
                function,
                source,
                destination,
            ]
            call(command, f"{function} in {file}", folder, self.variables)
            return load(destination)


def call(
    command: list, doing: str, folder: str | None = None, variables: dict[str, str] | None = None
) -> None:
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{doing} failed:\n{done.stderr[-3000:]}")
