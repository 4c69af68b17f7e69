"""Refuse a solution that needs too many steps, as soon as its pace shows that."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from verifad import limits
from verifad.errors import LimitError
from verifad.stepping.crossings import shown

PACE_STEPS = 250
"""The time is noted after every so many steps."""
_FEWEST_STRETCHES = 4  # A transient may take some of them.
_HOPELESS = 1.5  # times the limit


class TooManyStepsError(LimitError):
    """A differential equation is past the limit on steps."""


def too_slow(marks: Sequence[Any], end: Any, may_change: bool) -> TooManyStepsError | None:
    """`marks` are the times that were noted. An event or a branch `may_change` the pace."""
    count = (len(marks) - 1) * PACE_STEPS
    is_hopeless = count >= limits.ODE_STEPS
    if len(marks) > _FEWEST_STRETCHES and not may_change:
        before, now = marks[-2] - marks[-3], marks[-1] - marks[-2]
        stretches = np.arange((_HOPELESS * limits.ODE_STEPS - count) // PACE_STEPS) + 1
        reach = (max(float(now / before), 1) ** stretches).sum()
        is_hopeless |= float((end - marks[-1]) / now) > reach
    if not is_hopeless:
        return None
    return TooManyStepsError(
        f"a differential equation needs more steps than the limit of {limits.ODE_STEPS:,}: "
        f"after {count:,} it has come to t = {shown(marks[-1])}"
    )
