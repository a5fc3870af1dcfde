"""Hiding one variable's readings at a time, while the stations go on measuring the others."""

from spadapt.evaluation.hold_out import Evaluation, hold_out
from spadapt.joint.adapter import JointAdapter, Panels, unfitted
from spadapt.joint.overlap import same_steps
from spadapt.warning import about


def hold_out_together(joint: JointAdapter, panels: Panels, causal: bool) -> dict[str, Evaluation]:
    """Each variable's own evaluation, in which its adapter without help is the method "alone"."""
    found = {}
    for name, adapter in unfitted(joint, panels).items():
        with about(name):
            found[name] = hold_out(adapter, panels[name], causal)
    adapters = {name: each.adapter for name, each in found.items()}
    linked = JointAdapter().link(adapters, {name: each.train for name, each in found.items()})
    for name, evaluation in found.items():
        given, test = {}, evaluation.split.test_steps
        for other in panels.keys() - {name}:
            rows = same_steps(panels[name], panels[other])[test]
            if (rows >= 0).any():
                given[other] = panels[other].select(steps=rows[rows >= 0])
        for task in evaluation.tasks.values():
            at = task.truth.replace(values=None) if task.lengths is None else None
            helped = linked.predict(given | {name: task.seen}, {name: at}, causal=causal)[name]
            task.predictions.update(alone=task.predictions.pop("adapter"), adapter=helped)
    return found
