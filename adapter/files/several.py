"""Reading several variables: each is read alone, with the options that are its own."""

from collections.abc import Mapping, Sequence
from typing import Any

from spadapt.data.panel import Panel
from spadapt.files.columns import plain_name, words_of
from spadapt.files.messages import listing
from spadapt.files.options import conditions_of

# These describe a quantity and not a file, so each may be a dict by variable.
OWN_OPTIONS = ("baseline", "baseline_units", "period", "repeats", "detection_limit", "units")


def options_of_each(options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The arguments of `read` for each of the variables that `value` lists."""
    names = list(options["value"])
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"the `value` option takes one name or several, not {names!r}")
    if len(set(map(plain_name, names))) < len(names):
        raise ValueError(f"the `value` option names one variable twice: {listing(names)}")
    if isinstance(options.get("baseline"), str) and len(names) > 1:
        raise ValueError(
            "a baseline predicts one variable; say which, as with "
            f"`baseline={names[0]}={options['baseline']}`, or in Python with a dict"
        )
    flags = conditions_of(options.get("flag", ()), "flag")
    found = {
        name: dict(options)
        | {key: _own(options[key], name, names) for key in OWN_OPTIONS if key in options}
        | {"value": name, "others": [other for other in names if other != name]}
        | {"flag": {flag: good for flag, good in flags.items() if _judges(flag, name, names)} or ()}
        for name in names
    }
    if options.get("baseline_grid") and not any(own.get("baseline") for own in found.values()):
        raise ValueError(f"name the grid's variables, as with `baseline={names[0]}=NAME`")
    # The grid serves those variables that have a baseline.
    return {n: x if x.get("baseline") else x | {"baseline_grid": None} for n, x in found.items()}


def single_lead(panels: Mapping[str, Panel]) -> Panel:
    first, *others = panels.values()
    if others:
        choice = f"`where={first.origin.lead.column}={first.origin.lead.entry}`"
        raise ValueError(f"several variables need a single lead; take one, as with {choice}")
    return first


def _own(option: Any, name: str, names: Sequence[str]) -> Any:
    """One variable's setting, from one for all or from a dict."""
    if not isinstance(option, Mapping):
        return option
    settings = {plain_name(key): setting for key, setting in option.items()}
    if unknown := [key for key in option if plain_name(key) not in map(plain_name, names)]:
        raise ValueError(f"{unknown[0]!r} is none of the variables, which are {listing(names)}")
    return settings.get(plain_name(name))


def _judges(flag: str, name: str, names: Sequence[str]) -> bool:
    """A flag such as 'no2_qc' is that of one variable, and 'qc' that of all."""
    owners = [each for each in names if set(words_of(each)) <= set(words_of(flag))]
    return max(owners, key=len, default=name) == name
