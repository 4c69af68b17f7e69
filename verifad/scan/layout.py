"""Which inputs go on a plot's axes."""

from collections.abc import Sequence

import numpy as np

from verifad.arithmetic import Array
from verifad.errors import InputError
from verifad.scan.reading import Rows

_SAME_VALUE = 1e-3  # of a column's largest; a smaller difference does not show in a figure


def axes_of(rows: Rows, against: Sequence[str]) -> dict[str, Array]:
    """One for curves, or two for maps. Each place on them must have one value."""
    moving = {name: x for name, x in rows.inputs.items() if x.min() < x.max()}
    if still := [name for name in against if name not in moving]:
        raise InputError(f"{still[0]} does not vary in these rows")
    axes = {name: moving[name] for name in against} or moving
    if not axes:
        raise InputError(
            _lost_input(rows)
            or "no input varies in these rows, so there is nothing to plot against"
        )
    if len(axes) > 2:
        raise InputError(
            f"{', '.join(axes)} vary: fix all but one or two with --at, or name the axes with "
            "--against"
        )
    # On a grid, both inputs repeat their values. A column that was added need not.
    is_guessed = len(axes) == 2 and not (against or rows.description.inputs)
    if is_guessed and any(len(np.unique(x)) == len(x) for x in axes.values()):
        raise InputError(
            f"{' and '.join(axes)} vary together, and the file does not say which is the input: "
            "name it with --against"
        )
    _require_one_value(rows, axes, [name for name in moving if name not in axes])
    return axes


def lost_inputs(rows: Rows) -> list[str]:
    """Those that the scan varies, but whose columns are gone."""
    inputs = rows.description.inputs
    return [name for name, value in inputs.items() if not value and name not in rows.inputs]


def _lost_input(rows: Rows) -> str:
    if not (lost := lost_inputs(rows)):
        return ""
    return (
        f"the scan varies {lost[0]}, but its column is missing; if it was renamed, name it with "
        "--against"
    )


def _require_one_value(rows: Rows, axes: dict[str, Array], hidden: list[str]) -> None:
    order = np.lexsort(list(axes.values()))
    is_repeated = np.all([np.diff(x[order]) == 0 for x in axes.values()], axis=0)
    for name, column in rows.columns.items():
        values = column.values[order]
        largest = abs(values[np.isfinite(values)]).max(initial=0)
        if (clashes := is_repeated & (abs(np.diff(values)) > _SAME_VALUE * largest)).any():
            row = order[clashes.argmax()]
            place = ", ".join(f"{axis} = {x[row]:.10g}" for axis, x in axes.items())
            cause = (
                f"fix {', '.join(hidden)} with --at"
                if hidden
                else _lost_input(rows) or "the column of an input is missing, or scans were joined"
            )
            raise InputError(f"{name} has two values at {place}: {cause}")
