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
    """A backend's answer. The arrays are by (output, order), and hold numbers of any type."""

    coefficients: Any
    """Derivative k over k factorial."""
    error: Any = None
    """The backend's own estimate of each absolute error; inf where it has no idea."""
    steps: Any = None
    """The step that each coefficient came from."""
    replay: "Backend | None" = None
    """This backend with all its choices pinned, to run the same method in a higher precision."""


class Backend(ABC):
    """Subclass this, set `name`, and write `expand`."""

    name: str
    description: str = ""
    default: ClassVar[bool] = True
    """Whether `verify` and `report` run it without being asked."""
    stepped: ClassVar[bool] = False
    """Whether it takes a step, and so implements `with_step`."""
    vectorised: ClassVar[bool] = False
    """Whether it only passes on `problem.taylor`, which can then hold many points at once."""

    @abstractmethod
    def expand(self, problem: Problem) -> Expansion:
        """Raise a `VerifadError` for a problem that the method cannot take."""

    def with_step(self, step: Any) -> "Backend":
        """The same method with this step at every order."""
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
