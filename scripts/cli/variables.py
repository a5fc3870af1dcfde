"""Working on a file's panels at once: its variables together, and its leads one by one."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

from spadapt import Panel, Prediction
from spadapt.files.interface import options_of_each, plain_name, single_lead
from spadapt.files.messages import listing
from spadapt.scripts.cli import leads, matching, periods
from spadapt.scripts.cli.console import say
from spadapt.scripts.cli.inputs import naming, without_empty_cells
from spadapt.scripts.cli.leads import Models, Panels
from spadapt.scripts.cli.model import Model, new_adapter
from spadapt.scripts.cli.option_groups import Files, Fitting, Options

if TYPE_CHECKING:
    from spadapt.core import Adapter
    from spadapt.evaluation.hold_out import Evaluation
    from spadapt.joint.adapter import JointAdapter


def fitted_alone(panels: Panels, fitting: Fitting) -> Models:
    models = {}
    for key, panel in panels.items():
        with naming(panel.origin.variable):
            doing = f"Fitting the adapter{leads.at_lead(key, panels)}"
            models[key] = Model.fit(panel, fitting.of(key), doing)
    return models


def fitted(panels: Panels, fitting: Fitting) -> Models:
    models = fitted_alone(panels, fitting)
    if not fitting.own:
        return models
    from spadapt.joint.adapter import JointAdapter

    say("Fitting the links between the variables")
    adapters = {name: cast("Adapter", model.adapter) for name, model in models.items()}
    joint = JointAdapter().link(adapters, _without_empty_cells(panels))
    for name, helpers in joint.helpers_.items():
        say(f"  {name} is helped by {', '.join(helpers) or 'no other'}")
    return {name: replace(model, joint=joint) for name, model in models.items()}


def evaluated(panels: Panels, fitting: Fitting, causal: bool) -> dict[str, Evaluation]:
    from spadapt.evaluation.hold_out import hold_out
    from spadapt.evaluation.together import hold_out_together
    from spadapt.joint.adapter import JointAdapter

    panels, found = _without_empty_cells(panels), {}
    if fitting.own:
        say("Fitting the adapters, their links and their rivals")
        joint = JointAdapter({name: new_adapter(fitting.of(name)) for name in panels})
        return hold_out_together(joint, panels, causal)
    for lead, panel in panels.items():
        say(f"Fitting the adapter and its rivals{leads.at_lead(lead, panels)}")
        found[lead] = hold_out(new_adapter(fitting), panel, causal)
    return found


def read_for(
    models: Models, files: Files, given: Options
) -> tuple[Models, Panels, dict[str, Options]]:
    """Each of the file's panels, with its own model and the options that the user gave for it."""
    wanted, first = given["value"], next(iter(models.values()))
    if first.joint is None:
        if isinstance(wanted, tuple):
            raise ValueError("the model is of one variable; give --value once, or fit again")
        models, panels = leads.paired(models, matching.read_for(first, files, given))
        return models, panels, dict.fromkeys(panels, given)
    known = {plain_name(name): name for name in models}
    wanted = [wanted] if isinstance(wanted, str) else wanted or models
    if unknown := [name for name in wanted if plain_name(name) not in known]:
        raise ValueError(f"the model has no {unknown[0]!r}, but {listing(list(models))}")
    names = [known[plain_name(name)] for name in wanted]
    if given["baseline_grid"] and not given["baseline"]:
        given = given | {"baseline": {name: models[name].options.get("baseline") for name in names}}
    each = options_of_each(given | {"value": names})
    panels = {}
    for name, options in each.items():
        options["others"] = [other for other in models if other != name]  # the file is the same
        panels[name] = single_lead(matching.read_for(models[name], files, options))
    return {name: models[name] for name in panels}, panels, each


def predicted(
    models: Models, panels: Panels, targets: dict[str, Any], causal: bool
) -> dict[str, Prediction]:
    if joint := _joint_of(models):
        return joint.predict(panels, targets, causal=causal)
    return {k: models[k].adapter.predict(panels[k], targets[k], causal=causal) for k in panels}


def forecast(models: Models, histories: Panels, steps: dict[str, Any]) -> dict[str, Prediction]:
    if joint := _joint_of(models):
        return joint.forecast(histories, steps)
    return {key: models[key].adapter.forecast(histories[key], steps[key]) for key in histories}


def first_remembered(models: Models, panels: Panels, when: str | None) -> dict[str, int]:
    """The earliest step of each panel that has a say in those of `when`."""
    past = {
        key: panel.select(steps=slice(periods.during(panel.times, panel.n_steps, when)[0] + 1))
        for key, panel in panels.items()
    }
    if joint := _joint_of(models):
        kept = joint.recent(past)
    else:
        kept = {
            k: models[k].adapter.recent(x) if models[k].uses_time else x for k, x in past.items()
        }
    return {key: past[key].n_steps - kept[key].n_steps for key in panels}


def beside(panel: Panel, panels: Panels) -> list[Panel]:
    """The panels whose readings say how far this one's record has come."""
    return list(panels.values()) if panel.origin.variable else [panel]


def _joint_of(models: Models) -> JointAdapter | None:
    return next(iter(models.values())).joint


def _without_empty_cells(panels: Panels) -> Panels:
    return {key: without_empty_cells(panel) for key, panel in panels.items()}
