"""Every way a call can fail.

A few classes are public. The others tell the engine which retry may help, and a user sees each of
them under the name of its public base.
"""

import sys
import warnings
from typing import Any

_OWN_PACKAGES = ("verifad", "functools")  # the latter runs cached properties
_PUBLIC = frozenset({
    "VerifadError", "InputError", "TracingError", "PluginError", "UndefinedError",
    "ComputationError", "RangeError",
})  # fmt: skip


class VerifadError(Exception):
    """The base of all errors that verifad raises. Catch it to catch any of them.

    `InputError` means a bad request, `UndefinedError` that the derivative does not exist, and
    `ComputationError` that it could not be computed. The message names the cause and the point.

    Examples
    --------
    >>> import verifad as vf
    >>> try:
    ...     vf.taylor(abs, 0, order=1)
    ... except vf.VerifadError as error:
    ...     print(type(error).__name__)
    UndefinedError
    """

    _point: int | None = None
    """Which of a call's points failed, until the message has been told."""
    _public: "type[VerifadError] | None" = None
    """The base whose name a private class goes by."""

    def __init_subclass__(cls) -> None:
        cls._public = None
        if cls.__module__.startswith("verifad.") and cls.__name__ not in _PUBLIC:
            bases = (base for base in cls.__mro__[1:] if issubclass(base, VerifadError))
            cls._public = next(base for base in bases if base._public is None)
            cls.__name__ = cls.__qualname__ = cls._public.__name__
            cls.__module__ = cls._public.__module__

    def __reduce__(self) -> tuple[Any, ...]:
        """pickle finds a class by its name, so a private one comes back as its public base."""
        return self._public or type(self), self.args, vars(self)


class InputError(VerifadError, ValueError):
    """The request is malformed, outside a model's domain, or past a stated limit."""


class TracingError(InputError, TypeError):
    """The function does something with its inputs that verifad cannot record.

    It may pass one to a compiled library, say. The message names the line, and a way out if there
    is one. The difference backends, such as ``backend="richardson"``, still take the function.
    """


class LimitError(InputError):
    """The request is past a stated limit."""


class ResultError(InputError):
    """The function returns something of the wrong form, however it is traced."""


class PluginError(InputError):
    """A plugin's model or backend has failed, or has returned something of the wrong form."""


class FloatOnlyError(InputError):
    """A user's primitive has no values beyond float64."""


class UndefinedError(VerifadError, ArithmeticError):
    """The value or a derivative does not exist here, as at a pole, a kink or a double root."""


class ComputationError(VerifadError, ArithmeticError):
    """The result may exist, but could not be computed, as when a search finds no root."""


class RangeError(ComputationError):
    """A number is too large or too small for the precision. Ask for ``digits=`` to hold it."""


class UnstableError(RangeError):
    """Likewise, where rounding alone may have made it so large."""


class RoundedZeroError(ComputationError):
    """Only rounding tells an operand from a value at which its function is singular."""


class SingularPointError(UndefinedError):
    """The formula breaks down at this very point, though its limit may exist."""


class KinkError(SingularPointError):
    """A branch is at a tie. The formula has a value here, which a limit must agree with."""


class BranchCutError(KinkError):
    """Likewise for an argument that lies on its function's cut."""


class NonUniformError(SingularPointError):
    """An integral does not converge uniformly around this point."""


class SingularMatrixError(SingularPointError):
    """A matrix is singular, for all that the precision can tell."""


class TiedMinimaError(SingularPointError):
    """Two minima are equally low, for all that the precision can tell."""


class LevelCrossingError(UndefinedError):
    """Two eigenvalues cross, for all that the precision can tell."""


class NegativeLevelError(UndefinedError):
    """An eigenvalue is on the cut of a function, for all that the precision can tell."""


class DoubtfulRootError(UndefinedError):
    """A solution is singular, for all that the precision can tell."""


class LostRootError(ComputationError):
    """A search found nothing, and its equations were spoilt by rounding or by the range."""


class UndefinedIntegrandError(UndefinedError):
    """An integrand has no value at a node, which rounding may have put outside its domain."""


class SingularIntegrandError(UndefinedIntegrandError, SingularPointError):
    """Likewise, where the node is a singular point."""


class UnresolvedError(ComputationError):
    """A quadrature did not converge, perhaps only because of rounding in the integrand."""


class RoundedEndError(UnresolvedError):
    """Likewise, where the nodes that it needs round onto a singular end of the range."""


class NonFiniteIntegrandError(UnresolvedError):
    """Likewise, where terms that count have no value. The integrand's nodes tell why."""


class NonFiniteEndError(NonFiniteIntegrandError, RoundedEndError):
    """Both of the last two."""


class UnconfirmedError(ComputationError):
    """No precision within the limit gave the digits asked for."""


class PrecisionWarning(UserWarning):
    """The result may hold fewer right digits than its precision suggests.

    The message gives the cause. To make it an error, call
    ``warnings.simplefilter("error", verifad.PrecisionWarning)``.
    """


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
