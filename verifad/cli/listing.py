"""List the models, backends and precisions, with the plugin that gave each."""

import argparse

from verifad.api.display import table_text
from verifad.arithmetic import PRECISIONS
from verifad.plugin.registry import installed


def configure(parser: argparse.ArgumentParser) -> None:
    """It has no options."""


def run(args: argparse.Namespace) -> int:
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
