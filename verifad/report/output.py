"""A report's files: HTML, Markdown, JSON and figures."""

import base64
import json
import re
from dataclasses import asdict
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from verifad.api.display import numeric_columns
from verifad.errors import InputError
from verifad.files import require_writable, write_all
from verifad.plugin.section import Figure
from verifad.processes import side_by_side
from verifad.report import markdown
from verifad.report.build import Report

SCHEMA = 1
_OWN_NAME = re.compile(r"report\.(json|html|md)|figures/[\w-]+\.(svg|csv)")


def slug(name: str) -> str:
    """A safe file name."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:80] or "_"


def claim(folder: Path, names: Any = ("report.json", "report.html", "report.md")) -> set[str]:
    """The files of the report already there. Raises if one of `names` is somebody else's."""
    for path in (folder, folder / "figures"):
        require_writable(path)
    try:
        listed = json.loads((folder / "report.json").read_text(encoding="utf-8"))["files"]
        own = {name for name in listed if _OWN_NAME.fullmatch(name)}
    except (OSError, ValueError, KeyError, TypeError):
        own = set()
    for name in names:
        if (folder / name).is_dir() or (
            name not in own and ((folder / name).exists() or (folder / name).is_symlink())
        ):
            raise InputError(
                f"{folder / name} was not written by verifad: move it, or choose another --out"
            )
    return own


def write(texts: dict[str, str], folder: Path) -> None:
    write_all(folder, texts, remove=claim(folder, texts) - set(texts))


def contents(report: Report) -> dict[str, str]:
    """By file name."""
    from verifad.report import figures

    drawn = [
        report.chart,
        *(b for section in report.sections for b in section.blocks if isinstance(b, Figure)),
    ]
    stems: dict[int, str] = {}
    texts = {}
    for figure in drawn:
        stem = slug(figure.name)
        while stem.lower() in map(str.lower, stems.values()):
            stem += "_"
        stems[id(figure)] = stem
        texts[f"figures/{stem}.csv"] = figures.data(figure)
    by_size = sorted(drawn, key=lambda figure: -len(figure.panels))  # the slowest starts first
    with side_by_side([partial(figures.svg, figure) for figure in by_size]) as pictures:
        for figure, picture in zip(by_size, pictures, strict=True):
            texts[f"figures/{stems[id(figure)]}.svg"] = picture
    texts["report.md"] = markdown.render(report, stems)
    texts["report.html"] = _html(
        report, {key: texts[f"figures/{stem}.svg"] for key, stem in stems.items()}
    )
    # report.json goes first, as it is the list of what is verifad's.
    return {"report.json": _json(report, ["report.json", *sorted(texts)])} | texts


def _html(report: Report, pictures: dict[int, str]) -> str:
    def picture(figure: Figure) -> str:
        return (
            "data:image/svg+xml;base64," + base64.b64encode(pictures[id(figure)].encode()).decode()
        )

    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    template = environment.from_string(
        files("verifad.report").joinpath("page.html").read_text(encoding="utf-8")
    )
    return template.render(report=report, picture=picture, numeric_columns=numeric_columns).lstrip()


def _json(report: Report, names: list[str]) -> str:
    result, context = report.verification, report.context
    content = {
        "schema": SCHEMA,
        "ok": result.ok,
        **report.facts,
        "proven": result.proven,
        "confirmed_digits": result.confirmed_digits,
        "witnessed_digits": result.witnessed_digits,
        "witnessed": result.witnessed,
        **({"own_values": [x._asdict() for x in result.own_values]} if result.own_values else {}),
        "rows": [asdict(row) for row in result.rows],
        "steps": [asdict(sweep) | {"best": sweep.best} for sweep in context.steps],
        "timings": {
            name: [asdict(timing) for timing in timings] for name, timings in context.costs.items()
        },
        "files": names,
    }
    return json.dumps(content, indent=1, allow_nan=False) + "\n"
