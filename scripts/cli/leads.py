"""A model for each lead of a forecast, and the one file that holds them all."""

import re
import tempfile
import zipfile
from pathlib import Path

from spadapt import Panel
from spadapt.files.interface import as_damage, blaming, check_size, naming_failures, replacing
from spadapt.files.messages import listing
from spadapt.scripts.cli.model import Model
from spadapt.warning import warn

# By lead, such as "24h", or by variable; a file with no leads,
# or a model of only one, has its entry under "".
Panels = dict[str, Panel]
Models = dict[str, Model]

_MEMBER = re.compile(r"lead_(.+)\.spadapt")


def save_models(models: Models, path: Path) -> None:
    """One model as it is, be it of several variables; several leads as a zip of their files."""
    first = next(iter(models.values()))
    if first.joint or len(models) == 1:
        with naming_failures(path):
            return (first.joint or first.adapter).save(path)
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for lead, model in models.items():
            member = scratch.with_name(f"lead_{lead}-of-{scratch.name}")
            model.adapter.save(member)
            archive.write(member, f"lead_{lead}.spadapt")


def load_models(path: Path) -> Models:
    names = []
    if zipfile.is_zipfile(path):
        with blaming(path), as_damage("model"), zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    if "joint.npy" in names:
        return Model.load_joint(path)
    if not (members := list(filter(None, map(_MEMBER.fullmatch, names)))):
        return {"": Model.load(path)}
    with (
        blaming(path),
        as_damage("model"),
        zipfile.ZipFile(path) as archive,
        tempfile.TemporaryDirectory() as folder,
    ):
        check_size(sum(each.file_size for each in archive.infolist()), path.stat().st_size)
        return {
            member[1]: Model.load(Path(archive.extract(member[0], folder))) for member in members
        }


def paired(models: Models, panels: Panels) -> tuple[Models, Panels]:
    """Each of the file's leads with its own model."""
    if len(models) == 1:
        return models, dict.fromkeys(models, only(panels, "the model corrects one lead"))
    known = listing(list(models))
    if not panels.keys() & models.keys():
        raise ValueError(f"the model corrects the leads {known}, and the file has none of them")
    if others := [lead for lead in panels if lead not in models]:
        warn(f"left out the leads {listing(others)}; the model corrects only {known}")
    panels = {lead: panel for lead, panel in panels.items() if lead in models}
    return {lead: models[lead] for lead in panels}, panels


def only(panels: Panels, reason: str) -> Panel:
    first = next(iter(panels.values()))
    if len(panels) > 1 and first.origin.variable:
        raise ValueError(f"{reason} and one variable; give --value once")
    if len(panels) > 1:
        column = first.origin.lead.column
        remedy = f"choose it with --where {column}=..." if column else "keep only its rows"
        raise ValueError(f"{reason}, and the file has {listing(list(panels))}; {remedy}")
    return first


def at_lead(lead: str, panels: Panels) -> str:
    if panels[lead].origin.variable:
        return f" to {lead}"
    return f" at the lead of {lead}" if len(panels) > 1 else ""
