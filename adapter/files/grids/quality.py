"""Quality flags of a grid or of station series, as CF's ancillary variables give them."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from spadapt.files import flags
from spadapt.files.columns import find_column
from spadapt.files.entries import entry_text

Heeded = Mapping[str, Sequence[str]]


def flag_names(data: xr.Dataset, value: str | None, heeded: Heeded) -> list[str]:
    """The variables that the user named, and those that plainly flag the value."""
    if value is None:
        return []
    names = list(map(str, data.variables))
    pointed = str(data[value].attrs.get("ancillary_variables", "")).split()

    def is_flag(name: str) -> bool:
        declared = any(key.startswith("flag_") for key in data[name].attrs)
        if name in pointed:
            return declared or flags.is_flag_name(name)
        return flags.is_flag_name(name) and name != value and data[name].dims == data[value].dims

    found = [n for n in names if is_flag(n) and set(data[n].dims) <= set(data[value].dims)]
    own = flags.own_flags(found, value, list(map(str, data.data_vars)))
    named = [find_column(names, name) for name in heeded]
    return list(dict.fromkeys([*named, *(name for name in found if name in (*own, *pointed))]))


def verdicts(data: xr.Dataset, value: str, heeded: Heeded) -> xr.DataArray:
    """Whether the flags accept each cell of the value; lazily, if they are in chunks."""
    good = xr.ones_like(data[value], bool)
    for wanted, entries in heeded.items():
        item = data[find_column(list(map(str, data.variables)), wanted)]
        if not set(item.dims) <= set(good.dims):
            raise ValueError(f"{item.name!r} is over {item.dims}, so it does not flag {value!r}")
        judge = partial(_is_good, entries=entries, attributes=item.attrs)
        good = good & xr.apply_ufunc(judge, item, dask="parallelized", output_dtypes=[bool])
    return good


def checked_verdicts(data: xr.Dataset, value: str, heeded: Heeded) -> xr.DataArray | None:
    """The `verdicts` if flags are heeded; else a warning if there are some that should be."""
    seen = data[value].notnull()
    good = verdicts(data, value, heeded) if heeded else None
    for name in flag_names(data, value, heeded):
        own = data[name].broadcast_like(seen).transpose(*seen.dims).to_numpy()[seen.to_numpy()]
        meanings = {code: word for word, code in _meanings(data[name].attrs, "flag_values").items()}
        if good is None:
            flags.report_unheeded(own, name, meanings)
        elif seen.any() and not (good & seen).any():
            raise flags.none_good(own, name, meanings)
    return good


def _meanings(attributes: Mapping, key: str) -> dict[str, str]:
    codes = attributes.get(key, ())
    codes = codes.replace(",", " ").split() if isinstance(codes, str) else np.ravel(codes)
    words = str(attributes.get("flag_meanings", "")).split()
    return dict(zip(words, map(entry_text, codes), strict=False))


def _is_good(cells: np.ndarray, entries: Sequence[str], attributes: Mapping) -> np.ndarray:
    """A flag is given by its number or its meaning; the meaning of a bit allows that bit."""
    values, bits = (_meanings(attributes, key) for key in ("flag_values", "flag_masks"))
    good = flags.is_good(cells, [values.get(entry, entry) for entry in entries])
    if allowed := sum({int(bits[entry]) for entry in entries if entry in bits and not values}):
        good |= np.nan_to_num(cells, nan=-1).astype(np.int64) & ~allowed == 0
    return good
