"""A way to compute Taylor coefficients."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from verifad.arithmetic import Array
from verifad.engine.batches import Batch
from verifad.engine.request import Request
from verifad.engine.screened import Screened
from verifad.errors import InputError, PluginError, VerifadError
from verifad.plugin.problem import Problem
from verifad.series.implicit import Lift


@dataclass(frozen=True)
class Expansion:
    """A backend's answer to a `Problem`: Taylor coefficients, and what it knows of their errors.

    Each array has one row for each output of the function, and one column for each order from 0
    to `problem.order`. Nested lists will do, and the numbers may be of any type.

    Parameters
    ----------
    coefficients : array_like
        In column k, derivative k divided by k factorial.
    error : array_like, optional
        The backend's estimate of each coefficient's absolute error; inf where it has no idea.
        `verify` objects to an error that is over ten times the estimate.
    steps : array_like, optional
        For a method with a step, the step that each coefficient came from.
    replay : Backend, optional
        The same backend with its choices, such as those steps, held fixed. `verify` runs it in a
        higher precision, to tell rounding from the error of the method.

    Attributes
    ----------
    coefficients, error, steps, replay
        As given. They cannot be set.

    Examples
    --------
    The answer for g(t) = exp(t) to order 2, which is 1 + t + t**2/2:

    >>> import verifad as vf
    >>> answer = vf.Expansion([[1, 1, 0.5]], error=[[0, 1e-9, 1e-6]])
    >>> answer.coefficients[0][2], answer.error[0][2]
    (0.5, 1e-06)
    """

    coefficients: Any
    error: Any = None
    steps: Any = None
    replay: "Backend | None" = None


class Backend(ABC):
    """The base class for a method of computing Taylor coefficients.

    Subclass it, set `name`, and write `expand`. An instance can be given to `taylor` as `backend`,
    and to `verify` among `backends`. A plugin that returns it from the hook `verifad_backends`
    makes it known by name. `verifad.testing.check_backend` tests it.

    Attributes
    ----------
    name : str
        What the backend is called in calls, commands and reports.
    description : str
        One line, for `verifad list`.
    default : bool
        Whether `verify` and the report run it without being asked, once a plugin has added it.
        True unless set.
    stepped : bool
        Whether it takes a step, as finite differences do. It must then have `with_step`, and
        converge as the step shrinks. False unless set.
    vectorised : bool
        Whether it only passes on the result of `problem.taylor`. It is then given many points at
        once, and can work in a `ball` precision. False unless set.

    Examples
    --------
    Central differences with the step 1, which are exact for a parabola:

    >>> import verifad as vf
    >>> class Parabola(vf.Backend):
    ...     name = "parabola"
    ...     def expand(self, problem):
    ...         if problem.order != 2:
    ...             raise vf.InputError("this method gives order 2 only")
    ...         rows = problem.values([-1, 0, 1])
    ...         return vf.Expansion([[b, (c - a) / 2, (a + c) / 2 - b] for a, b, c in rows])
    >>> vf.taylor(lambda x: x**2, 3, order=2, backend=Parabola()).derivatives.tolist()
    [9.0, 6.0, 2.0]
    """

    name: str
    description: str = ""
    default: ClassVar[bool] = True
    stepped: ClassVar[bool] = False
    vectorised: ClassVar[bool] = False

    @abstractmethod
    def expand(self, problem: Problem) -> Expansion:
        """Compute the Taylor coefficients that a problem asks for. Every subclass writes this.

        Parameters
        ----------
        problem : Problem
            The function, the order and the precision.

        Returns
        -------
        Expansion
            Its arrays have the shape ``(len(problem.outputs), problem.order + 1)``.

        Raises
        ------
        VerifadError
            Raise one for a problem that the method cannot take: an `InputError` to refuse a
            precision or an order. Any other exception reaches the user as a `PluginError`.
        """

    def with_step(self, step: Any) -> "Backend":
        """The same method with one fixed step at every order. A `stepped` backend writes this.

        Parameters
        ----------
        step : number
            The step in t, the variable of the `Problem`. `verify` gives an exact fraction.

        Returns
        -------
        Backend
            A new backend. This one must stay as it is.

        Raises
        ------
        InputError
            If the backend takes no step, which is the default.
        """
        raise InputError(f"backend {self.name!r} takes no step")


def run_backend(backend: Backend, problem: Problem) -> Expansion:
    """The answer as gmpy2 numbers, or in the problem's own scalars if it is `vectorised`."""
    problem._last = None
    try:
        with problem.active():
            answer = backend.expand(problem)
            if not isinstance(answer, Expansion):
                raise PluginError(f"backend {backend.name!r} must return an Expansion")
            if problem._last is not None and backend.vectorised:
                return answer
            if problem._arithmetic.rigorous:
                raise InputError(
                    f"backend {backend.name!r} gives no enclosures: use an AD backend with balls"
                )
            shape = (len(problem.outputs), problem.order + 1)
            arrays = [
                None if a is None else np.asarray(a)
                for a in (answer.coefficients, answer.error, answer.steps)
            ]
            if any(a is not None and a.shape != shape for a in arrays):
                raise PluginError(
                    f"backend {backend.name!r} must return arrays of shape (outputs, order + 1) = "
                    f"{shape}"
                )
            coefficients, error = (None if a is None else problem.unbounded(a) for a in arrays[:2])
            return Expansion(coefficients, error, arrays[2], answer.replay)
    except VerifadError:
        raise
    except Exception as error:
        raise PluginError(
            f"backend {backend.name!r} failed: {type(error).__name__}: {error}"
        ) from error


def run_vectorised(backend: Backend, problem: Problem) -> Batch:
    """The answer for all the problem's points, with what the engine measured on the way."""
    coefficients, batch = run_backend(backend, problem).coefficients, problem._last
    if batch and coefficients is batch.coefficients:
        return batch
    coefficients = np.reshape(coefficients, (len(problem.outputs), problem.order + 1, -1))
    if batch and np.array_equal(coefficients, batch.coefficients):
        return batch
    return Batch.unmeasured(coefficients)


def is_built_in(backend: Backend, problem: Problem) -> bool:
    """Whether it passes on the built-in algorithm's results as they are. Nothing is computed."""
    blank = np.broadcast_to(np.nan, (len(problem.outputs), problem.order + 1, 1))
    return _passes_on(backend, problem, lambda request: blank)


def _passes_on(
    backend: Backend, problem: Problem, compute: Callable[[Request], Array | None]
) -> bool:
    """With `compute` in the place of the built-in algorithm."""

    def instead(request: Request, lift: Lift | None) -> Array:
        if lift or (values := compute(request)) is None:
            raise _UnscreenedError
        problem._last = Batch(values, np.zeros((*values.shape[:-1], 0)))
        return values

    problem._screen = instead
    try:
        coefficients = run_backend(backend, problem).coefficients
    except _UnscreenedError:
        return False
    finally:
        problem._screen = None  # A cycle would hold the results until the next collection.
    return problem._last is not None and coefficients is problem._last.coefficients


class _UnscreenedError(VerifadError):
    """The screen cannot take the problem."""


def run_screened(backend: Backend, problem: Problem, raising: bool) -> Screened | None:
    """None unless the backend passes on the built-in algorithm's results as they are."""
    from verifad.engine.screen import screen  # It loads LLVM.

    answers: list[Screened] = []

    def screened(request: Request) -> Array | None:
        if (found := screen(request, raising)) is None:
            return None
        answers.append(found)
        return found.values

    return answers[-1] if _passes_on(backend, problem, screened) else None
