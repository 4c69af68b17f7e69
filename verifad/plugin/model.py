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
    """A function with a name, default inputs, and what a report needs to know about it.

    A model can stand wherever a function does, as in `taylor` and `verify`. A plugin that returns
    it from the hook `verifad_models` makes it known by name to `vf.model` and to the commands.

    Parameters
    ----------
    name : str
        What the model is called in commands and reports.
    function : callable
        It takes the inputs by keyword, and returns a number, or a tuple or dict of numbers. A
        default that is a number or a decimal string is that input's value when it is left out.
        The function's operations are recorded once and reused by later calls, so it must not
        depend on state that changes.
    description : str, optional
        One line, for `verifad list` and the report.
    wrt : str, optional
        The input to differentiate by, unless a call asks for another.
    points : sequence of mappings, optional
        The inputs at which the report and `check_model` look. By default they look at the defaults.
    presets : mapping, optional
        Named sets of inputs that replace defaults, as in ``{"fast": {"rate": 2}}``.
    preset : str, optional
        The preset that is in force. By default none is.
    units : mapping, optional
        A unit for the name of an input or an output. It is a label; nothing is converted.

    Attributes
    ----------
    name, function, description, wrt, points, presets, preset, units
        As given. They cannot be set.
    defaults : mapping
        Each input's value when it is left out, with the preset applied.

    Raises
    ------
    InputError
        If `function` is not callable, or `preset` is not among `presets`.

    Examples
    --------
    Derivative k of exp(-rate * t) at t = 0 is (-rate)**k:

    >>> import verifad as vf
    >>> def remaining(t=1, rate="0.5"):
    ...     return vf.exp(-rate * t)
    >>> decay = vf.Model("decay", remaining, wrt="t", presets={"fast": {"rate": 2}})
    >>> vf.taylor(decay, {"t": 0}, order=2).derivatives.tolist()
    [1.0, -0.5, 0.25]
    >>> vf.taylor(decay.with_preset("fast"), {"t": 0}, order=2).derivatives.tolist()
    [1.0, -2.0, 4.0]
    >>> decay(t=0)
    1.0
    """

    name: str
    function: Callable[..., Any]
    _: KW_ONLY
    description: str = ""
    wrt: str | None = None
    points: Sequence[Mapping[str, Any]] = ()
    presets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    preset: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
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
        """Each input's value when it is left out, with the preset applied.

        Returns
        -------
        mapping
            The values by name. Flags and other defaults that are not numbers are not in it.
        """
        own = {name: p.default for name, p in self._parameters.items() if is_number(p.default)}
        return own | dict(self.presets[self.preset] if self.preset else {})

    def with_preset(self, preset: str | None) -> "Model":
        """The same model with another preset in force.

        Parameters
        ----------
        preset : str or None
            A name in `presets`. None keeps the present one.

        Returns
        -------
        Model
            A model with that preset's defaults. This one is not changed.

        Raises
        ------
        InputError
            If there is no such preset.
        """
        if preset in (None, self.preset):
            return self
        other = replace(self, preset=preset)
        vars(other)["_traces"] = self._traces  # a preset changes only the inputs' values
        return other

    def __call__(self, **inputs: Any) -> Any:
        """Evaluate the model, on plain numbers or inside a function that is being differentiated.

        Parameters
        ----------
        **inputs : number, decimal string or array_like
            The inputs by name. Those left out take their defaults, and arrays broadcast.

        Returns
        -------
        number, array, tuple or dict
            What the function returns, with an array for each output if an input is one.

        Raises
        ------
        InputError
            If the function has no input of a given name.
        """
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
