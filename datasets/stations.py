"""A user's table of station readings, in the place of Weather2K."""

import inspect
import re
import warnings
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from spadapt import Panel, read
from spadapt.datasets.provenance import Provenance, content_checksum, fingerprint
from spadapt.datasets.splits import recent_sample
from spadapt.files.columns import Columns
from spadapt.warning import SpadaptWarning, warn

_ARGUMENTS = inspect.signature(read).parameters.keys()
_ROLES = _ARGUMENTS & {role.name for role in fields(Columns)}
_OPTIONS = _ARGUMENTS - _ROLES - {"path", "targets"}
# A sweep's jobs share a process, and need not each parse the file.
_last_read: dict[str, Panel] = {}


@dataclass(frozen=True)
class Stations:
    """The last `n_steps` steps at up to `n_sites` stations drawn by the seed.

    Columns that are not named are detected, as by the `spadapt` command. `options` holds any
    other arguments of `spadapt.read`, such as `step` or `encoding`.
    """

    path: Path
    columns: Columns = field(default_factory=Columns)
    title: str | None = None
    credit: str = ""
    units: str | None = None
    n_steps: int = 1000
    n_sites: int = 187
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if unknown := self.options.keys() - _OPTIONS:
            raise ValueError(
                f"options.{min(unknown)} is none of {', '.join(sorted(_OPTIONS))}; a column is "
                "named under dataset.columns"
            )

    def provenance(self) -> Provenance:
        checksum = self._checksum()
        return Provenance(
            title=self.title or self.path.name,
            checksum=checksum,
            stand_in=True,
            credit=self.credit,
            units=self.units or self._read(checksum).origin.units or "",
        )

    def load(self, seed: int) -> Panel:
        panel = self._read(self._checksum())
        return recent_sample(panel, self.n_steps, self.n_sites, seed)

    def _checksum(self) -> str:
        if not self.path.is_file():
            raise FileNotFoundError(
                f"There is no station table at {self.path}. Set dataset.path to a file with one "
                "row for each reading: station, time, longitude, latitude and value. `make data` "
                "builds the tables of dataset=china and dataset=noaa."
            )
        return content_checksum(self.path)

    def _read(self, checksum: str) -> Panel:
        arguments = {role: getattr(self.columns, role) for role in sorted(_ROLES)} | self.options
        key = fingerprint(checksum, arguments)
        if key not in _last_read:
            _last_read.clear()
            _last_read[key] = _read_in_hydras_terms(self.path, arguments)
        return _last_read[key]


def _read_in_hydras_terms(path: Path, arguments: dict[str, Any]) -> Panel:
    try:
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always", SpadaptWarning)
            panel = read(path, **arguments)
    except ValueError as error:
        raise ValueError(_with_keys(str(error))) from error
    for note in notes:
        warn(_with_keys(str(note.message)))
    return panel


def _with_keys(message: str) -> str:
    """The reader names its arguments, and a job has config keys for them."""

    def override(name: str, value: str = "...") -> str:
        if name == "planar":
            return "dataset.columns.lonlat=false"
        if name in _OPTIONS:
            # Hydra would split at the "=" of a condition, and the shell strip one pair of quotes.
            setting = f"+dataset.options.{name}="
            return f"\"{setting}'{value}'\"" if "=" in value else setting + value
        is_list = name in ("coords", "features", "covariates", "classes")
        return (
            f"'dataset.columns.{name}=[{value}]'" if is_list else f"dataset.columns.{name}={value}"
        )

    known = "|".join(["planar", *_ROLES, *_OPTIONS])
    message = re.sub(rf"`({known})=([^`]+)`", lambda match: override(*match.groups()), message)
    return re.sub(rf"the `({known})` option", lambda match: override(match[1]), message)
