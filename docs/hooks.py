"""What `make docs` adds to MkDocs: the checkout's layout, the generated pages and formulas."""

import html
import inspect
import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import click
from latex2mathml.converter import convert
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

import spadapt
from spadapt.scripts.cli.main import main
from spadapt.storage import schema
from spadapt.storage.parts import OneOf

ROOT = Path(__file__).resolve().parent.parent
FIRST = ("SpatialAdapter", "Panel", "Prediction", "read")
MODULES = ("chunked", "metrics", "plots")
LINK = re.compile(r"\]\((?!https?:)([^)#]+)")
installed = TemporaryDirectory()


@event_priority(50)
def on_config(config):
    # mkdocstrings reads the source, and cannot follow the editable install's folder mapping.
    shutil.copytree(ROOT / "adapter", Path(installed.name, "spadapt"), dirs_exist_ok=True)
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [installed.name]
    formula = {"name": "math", "class": "math", "format": _as_mathml}
    config.mdx_configs["pymdownx.superfences"] = {"custom_fences": [formula]}


@event_priority(50)
def on_files(files, config):
    """The theme, every page of docs/, and whatever a page links to."""
    found, waiting = set(), [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    waiting += [ROOT / name for name in config.extra_css]
    while waiting:
        path = waiting.pop().resolve()
        if path.is_file() and path not in found:
            found.add(path)
            links = LINK.findall(path.read_text("utf-8")) if path.suffix == ".md" else []
            waiting += [path.parent / link for link in links]
    names = sorted(path.relative_to(ROOT).as_posix() for path in found)
    ours = [File(name, str(ROOT), config.site_dir, config.use_directory_urls) for name in names]
    return Files([*ours, *(file for file in files if file.src_dir != config.docs_dir)])


def on_page_markdown(markdown, **_):
    for name, write in {"docstrings": _docstrings, "options": _options, "schema": _schema}.items():
        if (mark := f"<!-- {name} -->") in markdown:
            markdown = markdown.replace(mark, write())
    return markdown


def _as_mathml(source, *_, **__):
    """Browsers draw MathML themselves, so a formula needs no script and no network."""
    return f"<p>{convert(source, display='block')}</p>"


def _docstrings():
    names = dict.fromkeys([*FIRST, *spadapt.__all__, *MODULES])
    return "\n\n".join(f"::: spadapt.{name}" for name in names)


def _options():
    """The options of `--help`, each once, with the commands that take it."""
    users = {}
    for name, command in main.commands.items():
        for option in (each for each in command.params if isinstance(each, click.Option)):
            users.setdefault(option.get_help_record(click.Context(command)), []).append(name)
    rows = ["| Option | Commands | Meaning |", "|---|---|---|"]
    for (flags, text), names in sorted(users.items(), key=lambda item: -len(item[1])):
        commands = "all" if len(names) == len(main.commands) else ", ".join(names)
        rows.append(f"| `{flags}` | {commands} | {html.escape(text)} |")
    return "\n".join(rows)


def _schema():
    rows = ["| Part | Holds | Keys |", "|---|---|---|"]
    listed = {}

    def add(name, part):
        if isinstance(part, OneOf):
            for kind, choice in part.parts.items():
                add(f"{name}: {kind}", choice)
        elif part in listed:
            rows.append(f"| **{name}** | As {listed[part]} | |")
        else:
            listed[part] = name
            rows.append(f"| **{name}** | {_about(part.make)} | {', '.join(part.keys)} |")
            for key, inner in part.parts.items():
                add(f"{name.rpartition('.')[2].split(':')[0]}.{key}", inner)

    add("content", schema.FILE)
    return "\n".join(rows)


def _about(make):
    owner = getattr(make, "__self__", make)  # a part may be made by a class method
    if owner is dict:
        return ""
    summary = " ".join(inspect.getdoc(owner).split("\n\n")[0].split()).replace("|", r"\|")
    return f"`{owner.__name__}`. {summary}"
