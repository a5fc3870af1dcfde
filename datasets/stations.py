"""A user's table of station readings, in the place of Weather2K."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

from spadapt import Panel, read
from spadapt.datasets.provenance import Provenance, file_checksum, fingerprint
from spadapt.datasets.splits import recent_sample
from spadapt.files.columns import Columns

# A sweep's jobs share a process, and need not each parse the file.
_last_read: dict[str, Panel] = {}


@dataclass(frozen=True)
class Stations:
    """The last `n_steps` steps at up to `n_sites` stations drawn by the seed.

    Columns that are not named are detected, as by the `spadapt` command.
    """

    path: Path
    columns: Columns = field(default_factory=Columns)
    title: str | None = None
    credit: str = ""
    units: str | None = None
    n_steps: int = 1000
    n_sites: int = 187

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
                f"There is no station table at {self.path}. Give the path of a file with one row "
                "for each reading: station, time, longitude, latitude and value."
            )
        return file_checksum(self.path)

    def _read(self, checksum: str) -> Panel:
        key = fingerprint(checksum, asdict(self.columns))
        if key not in _last_read:
            _last_read.clear()
            _last_read[key] = read(self.path, **asdict(self.columns))
        return _last_read[key]
