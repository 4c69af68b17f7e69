"""Every way a call can fail."""

import sys
import warnings

_OWN_PACKAGES = ("verifad", "functools")  # the latter runs cached properties


class VerifadError(Exception):
    """Base of all errors that verifad raises on purpose."""

    _point: int | None = None
    """Which of a call's points failed, until the message has been told."""


class InputError(VerifadError, ValueError):
    """The request is malformed, outside a model's domain, or past a stated limit."""


class TracingError(InputError, TypeError):
    """The function does something with its inputs that cannot be recorded."""


class PluginError(InputError):
    """A plugin breaks its contract."""


class FloatOnlyError(InputError):
    """A user's primitive has no values beyond float64."""


class UndefinedError(VerifadError, ArithmeticError):
    """The value or derivative does not exist here: a pole, a kink, a fold."""


class ComputationError(VerifadError, ArithmeticError):
    """The result may exist, but could not be computed."""


class RangeError(ComputationError):
    """A number is too large or too small for the precision."""


class SingularPointError(UndefinedError):
    """The formula breaks down at this very point, though its limit may exist."""


class DoubtfulRootError(UndefinedError):
    """A solution is singular, or tied with another, for all that the precision can tell."""


class UnresolvedError(ComputationError):
    """A quadrature did not converge, perhaps only because of rounding in the integrand."""


class BlurredEndError(UnresolvedError):
    """Likewise, where the nodes that it needs round onto a singular end of the range."""


class UnconfirmedError(ComputationError):
    """No precision within the limit gave the digits asked for."""


class PrecisionWarning(UserWarning):
    """The result may hold fewer right digits than its precision suggests."""


def marked(error: VerifadError, point: int | None) -> VerifadError:
    """The error, which now knows which of a call's points it came from."""
    error._point = point
    return error


def point_of(error: VerifadError) -> int | None:
    return error._point


def warn(message: str) -> None:
    """A `PrecisionWarning` that points at the first line outside verifad."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _OWN_PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PrecisionWarning, stacklevel=level)
