"""What can be said about a model before there is a point."""

from collections.abc import Mapping
from typing import Any

from verifad.errors import InputError, VerifadError
from verifad.plugin.model import Model
from verifad.plugin.target import Target

_TRIALS = (1, "0.3", 100, -1)  # for inputs without a default, in case the function raises at one


def input_names(model: Model) -> list[str]:
    """Those that take numbers: with one as their default, or with no default."""
    return [
        name
        for name, p in model._parameters.items()
        if name in model.defaults
        or (p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD))
    ]


def parameter_names(model: Model) -> list[str]:
    return list(model._parameters)


def output_names(model: Model, at: Mapping[str, Any] | None = None) -> tuple[str, ...]:
    inputs, failures = input_names(model), []
    if not (inputs or at):
        raise InputError(f"{model.name} has no inputs")
    for trial in _TRIALS:
        given = {name: trial for name in inputs if name not in model.defaults} | dict(at or {})
        try:
            return Target(model, given, model.wrt or [*inputs, *given][0]).layout.names
        except VerifadError as error:
            failures.append(error)
    raise failures[0]
