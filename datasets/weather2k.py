"""Weather2K: air temperature at 1,866 Chinese stations, in either published layout."""

import logging
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from spadapt import Panel
from spadapt.datasets.download import download
from spadapt.datasets.provenance import Provenance, fingerprint
from spadapt.datasets.splits import recent_sample

HOME = "https://github.com/bycnfz/weather2k"
LATITUDE, LONGITUDE, ALTITUDE, TEMPERATURE = 0, 1, 2, 4
CADENCE_BY_VARIABLES = {13: "3-hourly", 23: "hourly"}

log = logging.getLogger(__name__)


def open_weather2k(path: Path) -> np.ndarray:
    """The (station, variable, time) array, memory-mapped."""
    remedy = f"Fetch weather2k.npy or Weather2K-R/data.npy again; see {HOME}."
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        raise ValueError(f"{path} is not a whole .npy array of numbers. {remedy}") from error
    if array.ndim != 3 or array.shape[1] not in CADENCE_BY_VARIABLES or array.dtype.kind != "f":
        raise ValueError(
            f"{path} holds {array.dtype} of shape {array.shape}, and Weather2K is floats of shape "
            f"(stations, 13 or 23 variables, steps). {remedy}"
        )
    return array


def read_weather2k(path: Path, n_steps: int) -> Panel:
    """Every station's last `n_steps` temperatures; no other part of the file is read."""
    array = open_weather2k(path)
    places = np.array(array[:, [LONGITUDE, LATITUDE, ALTITUDE], -1], dtype=float)
    return Panel(
        np.array(array[:, TEMPERATURE, -n_steps:].T, dtype=float, order="C"),
        places[:, :2],
        site_features=places[:, 2:],
        times=np.arange(array.shape[2])[-n_steps:],
        sites=np.arange(len(array)).astype(str),
        lonlat=True,
    )


@dataclass(frozen=True)
class Weather2K:
    """The last `n_steps` steps at `n_sites` stations drawn by the seed.

    An absent file is downloaded from `url`, unless that is None.
    """

    path: Path
    url: str | None = field(default=None, compare=False)
    n_steps: int = 1000
    n_sites: int = 187

    def provenance(self) -> Provenance:
        panel = self._read()
        cadence = CADENCE_BY_VARIABLES[open_weather2k(self.path).shape[1]]
        return Provenance(
            title=f"Weather2K {cadence} air temperature",
            checksum=fingerprint(panel.values, panel.coords, panel.site_features),
            stand_in=False,
            credit=f"Weather2K, {HOME}",
            units="°C",
        )

    def load(self, seed: int) -> Panel:
        return recent_sample(self._read(), self.n_steps, self.n_sites, seed)

    def _read(self) -> Panel:
        if not self.path.exists():
            self._fetch()
        return read_weather2k(self.path, self.n_steps)

    def _fetch(self) -> None:
        if self.url is None:
            raise self._absent(".")
        log.warning("Downloading Weather2K to %s. Its terms of use are at %s", self.path, HOME)
        try:
            download(self.url, self.path, check=open_weather2k)
        except OSError as error:
            raise self._absent(f", and its download failed: {error}") from error

    def _absent(self, cause: str) -> FileNotFoundError:
        return FileNotFoundError(
            f"Weather2K is not at {self.path}{cause}\n"
            "Fetch weather2k.npy (2.6 GB) from the Hugging Face data set BUPT-PRIS-727/Weather2K "
            f"and put it there; its terms of use are at {HOME}.\n"
            "Or run on a stand-in: give make DATA=simulated or DATA=path/to/stations.csv "
            "(spadapt-run: dataset=simulated, or dataset=stations dataset.path=...)."
        )
