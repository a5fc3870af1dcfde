"""Telling from their names which columns hold the site, the time, the place and the value."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from spadapt.files.messages import listing

# In order of preference: a table with `station` and `name` is keyed on `station`.
SITE_NAMES = (
    *("station", "station_id", "stationid", "station_code", "site", "site_id", "siteid"),
    *("site_code", "stn", "stid", "sensor", "sensor_id", "location_id", "id"),
    *("station_name", "site_name", "location", "name"),
)
TIME_NAMES = (
    *("datetime", "date_time", "timestamp", "valid_time", "date", "datum", "time"),
    *("time_utc", "date_utc", "time_stamp", "step", "day", "month", "year", "t"),
)
LONGITUDE_NAMES = ("longitude", "lon", "lng", "long", "lon_deg", "longitude_deg")
LATITUDE_NAMES = ("latitude", "lat", "lat_deg", "latitude_deg")
X_NAMES = ("x", "easting", "utm_x")
Y_NAMES = ("y", "northing", "utm_y")
KNOWN_NAMES = frozenset(
    SITE_NAMES + TIME_NAMES + LONGITUDE_NAMES + LATITUDE_NAMES + X_NAMES + Y_NAMES
)

# As the name of the site or time column, it says that the table has none.
NONE = "none"

_STATION_WORDS = {"station", "stations", "site", "stn", "location", "sensor", "climate", "monitor"}
_LABEL_WORDS = {"id", "code", "identifier", "name"}
_EAST_WORDS = {"longitude", "lon", "lng", "laenge", "longitud", "longitudine"}
_NORTH_WORDS = {"latitude", "lat", "breite", "latitud", "latitudine"}
_STATISTICS = re.compile(r"observed|mean|std|lower|upper|median|(?:quantile|exceedance)_.*")
_UNITS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")


class MissingColumnError(ValueError):
    """A table lacks a column that is needed, and no site table makes up for it."""


@dataclass(frozen=True, kw_only=True)
class Columns:
    """The names of a table's columns, by role. A role left empty is detected or absent.

    Of the features, `classes` are classes even if they look like numbers, and `sampled` came from
    rasters and not from the table.
    """

    value: str | None = None
    site: str | None = None
    time: str | None = None
    coords: Sequence[str] = ()
    baseline: str | None = None
    features: Sequence[str] = ()
    covariates: Sequence[str] = ()
    lonlat: bool | None = None
    classes: Sequence[str] = ()
    sampled: Sequence[str] = ()

    def is_class(self, name: str) -> bool:
        return plain_name(name) in map(plain_name, self.classes)

    @property
    def numeric(self) -> list[str]:
        names = (self.value, self.baseline, *self.coords, *self.features, *self.covariates)
        return [name for name in names if name is not None]

    @property
    def named(self) -> list[str]:
        return [name for name in (self.site, self.time) if name and name != NONE] + self.numeric


def named_roles(
    value: str | None = None,
    site: str | None = None,
    time: str | None = None,
    coords: str | Sequence[str] = (),
    baseline: str | None = None,
    features: str | Sequence[str] = (),
    covariates: str | Sequence[str] = (),
    lonlat: bool | None = None,
    classes: str | Sequence[str] = (),
) -> Columns:
    listed = set(map(plain_name, as_names(features)))
    return Columns(
        value=value,
        site=site,
        time=time,
        coords=as_names(coords),
        baseline=baseline,
        features=(
            *as_names(features),
            *(n for n in as_names(classes) if plain_name(n) not in listed),
        ),
        classes=as_names(classes),
        covariates=as_names(covariates),
        lonlat=lonlat,
    )


def header_name(name: object) -> str:
    """A name as its file has it, without what the reader added to tell it from a namesake."""
    return re.sub(r" \[column \d+\]$", "", str(name))


def plain_name(name: object) -> str:
    """A name without its case, padding, punctuation and units: ' Lon (°E)' is 'lon'."""
    return "_".join(re.findall(r"[^\W_]+", _UNITS.sub("", header_name(name)).casefold()))


def words_of(name: object) -> list[str]:
    """The words of a name, also where only capitals part them, as in 'decimalLatitude'."""
    return plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", header_name(name))).split("_")


def units_in(name: str) -> str | None:
    """The '°C' of 'tmax (°C)'."""
    match = _UNITS.search(header_name(name))
    return match[1] if match else None


def as_names(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def first_named(names: Iterable[str], aliases: Iterable[str]) -> str | None:
    """The column that answers to the earliest alias."""
    plain = [(plain_name(name), name) for name in names]
    for alias in aliases:
        matches = [name for key, name in plain if key == alias]
        if len(matches) > 1 and len(set(map(header_name, matches))) == 1:
            raise ValueError(
                f"two columns are named {header_name(matches[0])!r}; rename or remove one, or "
                f"tell them apart as {listing(matches, 3)}"
            )
        if len(matches) > 1:
            raise ValueError(f"{listing(matches)} could each be {alias!r}; rename or remove one")
        if matches:
            return matches[0]
    return None


def find_column(names: Sequence[str], wanted: str) -> str:
    found = wanted if wanted in names else first_named(names, [plain_name(wanted)])
    if found is None:
        raise MissingColumnError(f"there is no column {wanted!r}; the columns are {listing(names)}")
    return found


def site_candidates(names: Sequence[str]) -> list[str]:
    """The columns whose names could be those of station labels, the likeliest first."""
    exact = [name for alias in SITE_NAMES for name in names if plain_name(name) == alias]
    worded = [
        name
        for name in names
        if _STATION_WORDS & set(words_of(name)) and words_of(name)[-1] in _LABEL_WORDS
    ]
    return list(dict.fromkeys(exact + sorted(worded, key=lambda n: words_of(n)[-1] == "name")))


def detect_coords(names: Sequence[str]) -> tuple[str, ...]:
    """The names of the two coordinates, east first; empty if they are not both there."""
    east = first_named(names, LONGITUDE_NAMES + X_NAMES)
    north = first_named(names, LATITUDE_NAMES + Y_NAMES)
    if east is not None and north is not None:
        return east, north
    easts, norths = ([n for n in names if _says(n, side)] for side in (_EAST_WORDS, _NORTH_WORDS))
    if easts and norths and len(easts + norths) > 2:
        raise ValueError(
            f"any of {listing(easts + norths)} could give the place; name two with the `coords` "
            "option"
        )
    return (easts[0], norths[0]) if easts and norths else ()


def _says(name: str, words: set[str]) -> bool:
    return not words.isdisjoint(words_of(name))


def detect_columns(names: Sequence[str], given: Columns, *, targets: bool = False) -> Columns:
    """Check the columns that `given` names and detect the rest. `targets` have no value."""

    def one(wanted: str | None) -> str | None:
        return None if wanted is None else find_column(names, wanted)

    def each(wanted: Sequence[str]) -> tuple[str, ...]:
        return tuple(find_column(names, name) for name in wanted)

    taken = each(given.named)
    free = [name for name in names if name not in taken]
    site = None if given.site == NONE else one(given.site) or first_named(free, SITE_NAMES)
    time = None if given.time == NONE else one(given.time) or first_named(free, TIME_NAMES)
    coords = each(given.coords) or detect_coords(free)
    if not coords:
        raise MissingColumnError(
            f"found no coordinates among {listing(names)}; name them with the `coords` option, "
            "or list the stations' places with the `site_table` option"
        )
    if len(coords) == 2 and _says(coords[0], _NORTH_WORDS):
        coords = coords[::-1]
    value = one(given.value)
    if value is None and not targets:
        value = only_candidate([name for name in free if name not in (site, time, *coords)])
    in_degrees = len(coords) == 2 and any(
        plain_name(name) in LONGITUDE_NAMES or _says(name, _EAST_WORDS | _NORTH_WORDS)
        for name in coords
    )
    return Columns(
        value=value,
        site=site,
        time=time,
        coords=coords,
        baseline=one(given.baseline),
        features=each(given.features),
        classes=given.classes,
        covariates=each(given.covariates),
        lonlat=in_degrees if given.lonlat is None else given.lonlat,
    )


def only_candidate(candidates: Sequence[str]) -> str:
    if {"mean", "std", "lower", "upper"} < set(candidates):  # a file that was filled before
        candidates = [name for name in candidates if not _STATISTICS.fullmatch(name)] or candidates
    if not candidates:
        raise ValueError("no column is left for the readings; name it with the `value` option")
    if len(candidates) > 1:
        raise ValueError(
            f"any of {listing(candidates)} could hold the readings; "
            "name one with the `value` option"
        )
    return candidates[0]


@contextmanager
def blaming(path: object) -> Iterator[None]:
    """Put the file's name before any refusal."""
    try:
        yield
    except ValueError as error:
        kind = MissingColumnError if isinstance(error, MissingColumnError) else ValueError
        raise kind(f"{path}: {error}") from error
