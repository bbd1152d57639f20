"""What is generated from the options and outputs: `python -m bids_phasesync.runners.descriptions REPOSITORY`."""

import json
import math
import re
import sys
from pathlib import Path
from typing import Any

from ..cli import DESCRIPTION, POSITIONALS
from ..errors import PhaseSyncError
from ..io import catalog
from ..options import LEVELS, SPECS, Spec, default_text, flag
from ..version import NAME, VERSION

_OUTPUTS = {
    "dataset": ("", "The BIDS Derivatives dataset", False),
    "description": ("/dataset_description.json", "Its description", False),
    "methods": ("/logs/CITATION.md", "The methods paragraph", True),
    "group_report": ("/docs/group.html", "The group report", True),
}


def _input(identifier: str, kind: str, description: str, **details: Any) -> dict[str, Any]:
    key = f"[{identifier}]"
    return {
        "id": identifier,
        "name": identifier.replace("_", " "),
        "type": kind,
        "description": description,
        "value-key": key,
        **details,
    }


def _option(name: str, spec: Spec) -> dict[str, Any]:
    """Defaults are described but not declared: Boutiques would pass them, as if the user had."""
    kind = {bool: "Flag", int: "Number", float: "Number", Path: "File"}.get(spec.type, "String")
    kind = "String" if spec.words or name == "work_dir" else kind
    details: dict[str, Any] = {"command-line-flag": flag(name), "optional": True}
    if spec.nargs and not spec.bare:
        details["list"] = True
    if isinstance(spec.nargs, int):
        details |= {"min-list-entries": spec.nargs, "max-list-entries": spec.nargs}
    if spec.choices:
        details["value-choices"] = list(spec.choices)
    if kind == "Number":
        details |= {"integer": spec.type is int, "minimum": spec.bounds[0]}
        details |= {"maximum": spec.bounds[1]} if spec.bounds[1] < math.inf else {}
    text = spec.help + (' Give "all" for all events.' if spec.nargs == "*" else "")
    text += f' Give "{spec.bare}" for the usual case.' if spec.bare else ""
    return _input(name, kind, text if kind == "Flag" else f"{text} Default: {default_text(name)}.", **details)


def boutiques(present: str) -> str:
    inputs = [
        _input("InputDataset", "File", POSITIONALS["input_dir"]),
        _input("OutputLocation", "String", POSITIONALS["output_dir"]),
        _input("AnalysisLevel", "String", POSITIONALS["level"], **{"value-choices": list(LEVELS)}),
        *(_option(name, spec) for name, spec in SPECS.items()),
        _input("Help", "Flag", "Show the options.", optional=True, **{"command-line-flag": "--help"}),
        _input("ToolVersion", "Flag", "Show the version.", optional=True, **{"command-line-flag": "--version"}),
    ]
    descriptor = {
        "name": NAME,
        "tool-version": VERSION,
        "schema-version": "0.5",
        "description": DESCRIPTION,
        "author": f"The {NAME} developers",
        "command-line": " ".join(["bids-phasesync", *(item["value-key"] for item in inputs)]),
        "container-image": {"type": "docker", "image": f"{NAME}:{VERSION}", "entrypoint": True},
        "inputs": inputs,
        "output-files": [
            {"id": name, "name": text, "path-template": f"[OutputLocation]{path}", "optional": optional}
            for name, (path, text, optional) in _OUTPUTS.items()
        ],
        "error-codes": [
            {"code": kind.exit_code, "description": kind.__doc__} for kind in PhaseSyncError.__subclasses__()
        ],
        "suggested-resources": {"cpu-cores": 2, "ram": 4},
        "tags": {"domain": ["neuroinformatics", "fmri"], "application-type": "bids"},
    }
    return json.dumps(descriptor, indent=2) + "\n"


def option_reference(present: str) -> str:
    lines = [
        "# Options",
        "",
        "<!-- `make generated` writes this page from bids_phasesync/options.py. -->",
        "",
        "    bids-phasesync INPUT_DIR OUTPUT_DIR {participant,group,all} [options]",
        "",
        "Both levels accept every option, so you can repeat a command with only the level changed. The group level",
        "reads the participant level's options from its results, and refuses a value that contradicts them. Every long",
        "option can also be written with underscores, which is its name in `bids_phasesync.run`.",
    ]
    for section in dict.fromkeys(spec.section for spec in SPECS.values()):
        lines += ["", f"## {section}", "", "| Option | Meaning | Default |", "|---|---|---|"]
        for name, spec in SPECS.items():
            if spec.section == section:
                value = (
                    " ".join(spec.metavar)
                    if isinstance(spec.metavar, tuple)
                    else spec.metavar or ", ".join(spec.choices)
                )
                value = {"+": f"{value} ...", "*": f"[{value} ...]", "?": f"[{value}]"}.get(str(spec.nargs), value)
                usage = ", ".join(f"`{text}`" for text in (f"{flag(name)} {value}".strip(), *spec.aliases))
                lines.append(
                    "| "
                    + " | ".join(cell.replace("|", "\\|") for cell in (usage, spec.help, default_text(name)))
                    + " |"
                )
    lines += ["", "## Exit codes", "", "| Code | Meaning |", "|---|---|", "| 0 | Done. |"]
    lines += [f"| {kind.exit_code} | {kind.__doc__} |" for kind in PhaseSyncError.__subclasses__()]
    return "\n".join(lines) + "\n"


def output_reference(present: str) -> str:
    """Replace the rows of the page's two tables of names."""
    tables = iter((catalog.OF_RUNS, catalog.OF_GROUPS))

    def row(output: catalog.Output) -> str:
        return (
            f"| {', '.join(form.format(output.example.format(output)) for form in output.forms)} | {output.content} |\n"
        )

    return re.sub(r"(?<=\| Content \|\n\|---\|---\|\n)(\|.*\n)+", lambda _: "".join(map(row, next(tables))), present)


# Each takes the file's present text.
GENERATED = {"boutiques.json": boutiques, "docs/options.md": option_reference, "docs/outputs.md": output_reference}

if __name__ == "__main__":
    for name, make in GENERATED.items():
        path = Path(sys.argv[1], name)
        path.write_text(make(path.read_text() if path.exists() else ""))
