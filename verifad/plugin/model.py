"""A function with named inputs, and what a report needs to know about it."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from verifad.arithmetic import each
from verifad.arithmetic.exact import exact
from verifad.errors import InputError
from verifad.tracing.rebinding import rebound
from verifad.tracing.recording import as_node, is_scalar
from verifad.tracing.trace import Layout, Trace
from verifad.tracing.traced import Traced, build, over_arrays


def is_number(value: Any) -> bool:
    """Numbers and decimal strings are inputs; flags and other options are not."""
    if isinstance(value, str):
        try:
            exact(value)
        except InputError:
            return False
        return True
    return (
        is_scalar(value)
        and not isinstance(value, bool)
        and value not in (float("inf"), -float("inf"))
    )


def _signature(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


@dataclass(frozen=True, eq=False)
class Model:
    """A named function whose keyword defaults are its inputs. It is traced once: keep it pure.

    >>> import verifad as vf
    >>> decay = vf.Model("decay", lambda t=1, rate="0.5": vf.exp(-rate * t), wrt="t")
    >>> vf.taylor(decay, {"t": 0}, order=2).derivatives.tolist()
    [1.0, -0.5, 0.25]
    """

    name: str
    function: Callable[..., Any]
    _: KW_ONLY
    description: str = ""
    wrt: str | None = None
    """The input to differentiate by unless another is asked for."""
    points: Sequence[Mapping[str, Any]] = ()
    """Where the report looks; by default, at the defaults."""
    presets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Named sets of inputs that replace the defaults."""
    preset: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    """By input or output, for labels."""
    _traces: dict[Any, Trace] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"model {self.name!r} needs a function")
        if self.preset is not None and self.preset not in self.presets:
            choices = ", ".join(self.presets) or "none"
            raise InputError(
                f"model {self.name!r} has no preset {self.preset!r}; it has: {choices}"
            )

    @cached_property
    def _parameters(self) -> Mapping[str, inspect.Parameter]:
        return dict(_signature(self.function))

    @cached_property
    def defaults(self) -> Mapping[str, Any]:
        """Each input's value when it is left out, with the preset applied."""
        own = {name: p.default for name, p in self._parameters.items() if is_number(p.default)}
        return own | dict(self.presets[self.preset] if self.preset else {})

    def with_preset(self, preset: str | None) -> "Model":
        if preset in (None, self.preset):
            return self
        other = replace(self, preset=preset)
        vars(other)["_traces"] = self._traces  # a preset changes only the inputs' values
        return other

    def __call__(self, **inputs: Any) -> Any:
        """The outputs on plain numbers, or as part of a larger traced function."""
        if unknown := set(inputs) - set(self._parameters):
            raise InputError(f"model {self.name!r} has no input {min(unknown)!r}")
        if arrays := [name for name, value in inputs.items() if np.ndim(value)]:
            results = each(
                lambda *x: Layout.split(self(**inputs | dict(zip(arrays, x, strict=True)))),
                *(inputs[name] for name in arrays),
            )
            layout, first = results.flat[0]
            return layout.pack(
                [over_arrays(lambda r, i=i: r[1][i], results) for i in range(len(first))]
            )
        layouts = []

        def nodes() -> list[Any]:
            given = {**self.defaults, **inputs}
            with rebound(self.function) as function:
                result = function(
                    **{k: Traced(as_node(v)) if is_number(v) else v for k, v in given.items()}
                )
            layout, values = Layout.split(result)
            layouts.append(layout)
            return [as_node(value) for value in values]

        values = build(nodes, strict=True)
        return layouts[0].pack(values)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_traces": {}}
