"""List the models, backends and precisions, with the plugin that gave each."""

import argparse

from verifad.api.display import table_text
from verifad.arithmetic import PRECISIONS
from verifad.cli import options
from verifad.errors import InputError
from verifad.plugin.model import Model
from verifad.plugin.outline import input_names, output_names
from verifad.plugin.registry import installed
from verifad.verification.results import point_text


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", nargs="?", metavar="MODEL", help="show this model's inputs and outputs instead"
    )
    parser.add_argument("--preset", help="with this set of its inputs")


def run(args: argparse.Namespace) -> int:
    if args.model:
        print(_described(options.source(args).load()))
        return 0
    if args.preset:
        raise InputError("--preset needs a MODEL")
    registry = installed()
    models = []
    for name, entry in registry.models.items():
        model = entry.item
        lines = [model.description, f"inputs: {', '.join(model.defaults)}"]
        lines += [f"presets: {', '.join(model.presets)}"] if model.presets else []
        models.append([name, entry.plugin, "\n".join(filter(None, lines))])
    backends = [
        [
            name,
            entry.plugin,
            entry.item.description + ("" if entry.item.default else "\nruns only when asked for"),
        ]
        for name, entry in registry.backends.items()
    ]
    tables = [
        table_text(["model", "plugin", "description"], models),
        table_text(["backend", "plugin", "description"], backends),
        table_text(["precision", "scalars"], list(PRECISIONS.items())),
    ]
    if registry.problems:
        tables.append(table_text(["problem"], [[problem] for problem in registry.problems]))
    print(*tables, sep="\n\n")
    return 0


def _described(model: Model) -> str:
    inputs = [
        [name, model.defaults.get(name, "required"), model.units.get(name)]
        for name in input_names(model)
    ]
    outputs = [[name, model.units.get(name)] for name in output_names(model)]
    parts = [
        ": ".join(filter(None, [model.name, model.description])),
        table_text(["input", "default", "unit"], inputs),
        table_text(["output", "unit"], outputs),
        f"default --wrt: {model.wrt or 'the input in --at, if there is only one'}",
    ]
    if presets := [[name, point_text(values)] for name, values in model.presets.items()]:
        parts.append(table_text(["preset", "inputs"], presets))
    return "\n\n".join(parts)
