"""The one loop of retries: attempt, look each fault up in a table, and attempt again or refuse.

A step gives the next level, or None if it has nothing more to offer. No step depends on a cost.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Protocol

from verifad.arithmetic import Arithmetic, Array, mpfr_with
from verifad.arithmetic.limbs import standing_in_for
from verifad.constructs.roots.equations import equations_in
from verifad.engine.execution import with_bits
from verifad.engine.request import Request
from verifad.errors import (
    ComputationError,
    DoubtfulRootError,
    LevelCrossingError,
    LostRootError,
    NegativeLevelError,
    RangeError,
    RoundedEndError,
    RoundedZeroError,
    SingularMatrixError,
    SingularPointError,
    TiedMinimaError,
    UndefinedIntegrandError,
    UnresolvedError,
    UnstableError,
    VerifadError,
)

MORE_BITS = 100
DEEP_BITS = 1100
"""Further bits that span float64's range. What is still noise there counts as zero."""
_DOUBLINGS = 4  # These are for an operand whose terms are huge.


class CrowdedBatchError(ComputationError):
    """A batch failed as a whole."""


class SuspectError(ComputationError):
    """These points of a batch failed a check."""


class UnsolvedError(ComputationError):
    """A solve found nothing at these points of a batch."""


class TiedLevelsError(ComputationError):
    """These points have a fault, and a matrix that leaves a choice."""


class FewDigitsError(ComputationError):
    """These points have too much noise."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        super().__init__("the precision leaves too few digits")
        self.arithmetic = arithmetic
        """The one that should do."""


class Splitting(Enum):
    """Whether the result is the limit for matrices that come ever closer to those with ties."""

    UNTRIED = auto()
    NOW = auto()
    FAILED = auto()


@dataclass(frozen=True)
class Level:
    """How an attempt is made."""

    working: Arithmetic
    """That of the results."""
    arithmetic: Arithmetic
    bits: int
    """The accuracy that integrals must reach."""
    size: int
    """The most points at a time."""
    takes_zeros: bool = False
    """An operand that is within its noise of a singular value is given that value."""
    splitting: Splitting = Splitting.UNTRIED
    two_sided: bool = False
    """The result is the limit from both sides."""
    cause: VerifadError | None = None
    """The fault that this level is to cure."""

    @staticmethod
    def first(arithmetic: Arithmetic, size: int) -> "Level":
        return Level(arithmetic, arithmetic, arithmetic.bits, size)


Step = Callable[[Level, VerifadError, Request], Level | None]
Table = dict[type[VerifadError], tuple[Step, ...]]
"""A fault takes the steps of its own class, and then those of its base classes."""


def halves(level: Level, fault: VerifadError, request: Request) -> Level:
    return replace(level, size=-(-request.count // 2))


def alone(level: Level, fault: VerifadError, request: Request) -> Level:
    return replace(level, size=1)


def wider_range(level: Level, fault: VerifadError, request: Request) -> Level | None:
    if level.arithmetic.native:
        return replace(level, arithmetic=mpfr_with(level.arithmetic.bits))
    if level.arithmetic is standing_in_for(level.working) is not level.working:
        return replace(level, arithmetic=level.working)  # mpmath's range has no end.
    return None


def more_bits(level: Level, fault: VerifadError, request: Request) -> Level | None:
    bits = level.working.bits + MORE_BITS
    if level.bits >= bits:
        return None
    arithmetic = level.arithmetic if level.arithmetic.bits > bits else with_bits(request, bits)
    return replace(level, arithmetic=arithmetic, bits=bits, cause=_cause(level, fault))


def deep(level: Level, fault: VerifadError, request: Request) -> Level | None:
    """Integrals keep their accuracy, so this is of no use to a solve that holds one."""
    if level.takes_zeros or (request.plan.depth and not isinstance(fault, RoundedZeroError)):
        return None
    bits = max(level.working.bits + DEEP_BITS, level.arithmetic.bits)
    return replace(_with(level, bits, request), takes_zeros=True, cause=_cause(level, fault))


def doubled(level: Level, fault: VerifadError, request: Request) -> Level | None:
    if level.arithmetic.bits >= (level.working.bits + DEEP_BITS) * 2**_DOUBLINGS:
        return None
    return _with(level, 2 * level.arithmetic.bits, request)


def times(factor: int) -> Step:
    """For an integrand that rounding spoils. No more is asked of the integral."""

    def step(level: Level, fault: VerifadError, request: Request) -> Level | None:
        bits = factor * level.working.bits
        if level.arithmetic.bits >= bits:
            return None
        return replace(level, arithmetic=mpfr_with(bits))

    return step


def enough_bits(level: Level, fault: VerifadError, request: Request) -> Level:
    assert isinstance(fault, FewDigitsError)
    return replace(level, arithmetic=fault.arithmetic, bits=fault.arithmetic.bits)


def split(level: Level, fault: VerifadError, request: Request) -> Level:
    """If that fails, the points come again as they were, and show their own faults."""
    if level.splitting is Splitting.UNTRIED:
        return replace(level, splitting=Splitting.NOW)
    return replace(level, splitting=Splitting.FAILED, size=1)


def limit(level: Level, fault: VerifadError, request: Request) -> Level:
    return replace(level, two_sided=True, cause=fault)


def limit_of_quotient(level: Level, fault: VerifadError, request: Request) -> Level | None:
    """A root on a 0/0 of its own equation looks singular."""
    if request.plan.depth:
        return None
    for equations in equations_in(request.plan.program):
        divisors = (node.args[1] for node in equations.program.nodes if node.op == "div")
        if any(not x.free.isdisjoint(equations.system.unknowns) for x in divisors):
            return limit(level, fault, request)
    return None


BALLS: Table = {}
"""An enclosure stands or falls as it is."""
STENCIL: Table = {
    CrowdedBatchError: (halves,),
    SuspectError: (alone,),
    TiedLevelsError: (split,),
    FewDigitsError: (enough_bits,),
    UnstableError: (more_bits, deep),
    RangeError: (wider_range,),
    RoundedZeroError: (more_bits, deep, doubled),
    RoundedEndError: (times(3), times(12), times(40)),  # (1 - t)**-0.97 needs 35.
    UnresolvedError: (times(3), times(12)),
    UndefinedIntegrandError: (times(3),),
}
"""For points that a stencil can do without, if they are singular or have no root."""
FULL: Table = STENCIL | {
    UnsolvedError: (alone,),
    LostRootError: (more_bits, deep),
    DoubtfulRootError: (more_bits, deep, limit_of_quotient),
    LevelCrossingError: (more_bits, deep, limit),
    NegativeLevelError: (more_bits, deep),
    TiedMinimaError: (more_bits, deep),
    SingularMatrixError: (more_bits, deep),
    SingularPointError: (limit,),
}


class Task(Protocol):
    def part(self, lanes: Array) -> Request: ...

    def attempt(self, level: Level, lanes: Array) -> Iterable[tuple[VerifadError, Array]]:
        """Keep the results that are sound, and give each fault with its lanes."""

    def refuse(self, error: VerifadError, lanes: Array) -> None: ...


def escalate(task: Task, table: Table, level: Level, lanes: Array) -> None:
    for start in range(0, len(lanes), level.size):
        for fault, failed in task.attempt(level, lanes[start : start + level.size]):
            if level.cause and type(fault) in (LostRootError, ComputationError):
                fault = level.cause  # Many bits can make a search fail that was only doubtful.
            if higher := _next_level(table, level, fault, task.part(failed)):
                escalate(task, table, higher, failed)
            else:
                task.refuse(fault, failed)


def _next_level(table: Table, level: Level, fault: VerifadError, request: Request) -> Level | None:
    if level.two_sided:
        return None
    for kind in type(fault).__mro__:
        for step in table.get(kind, ()):
            if higher := step(level, fault, request):
                return higher
    return None


def _with(level: Level, bits: int, request: Request) -> Level:
    accuracy = level.bits if request.plan.depth else bits
    return replace(level, arithmetic=mpfr_with(bits), bits=accuracy)


def _cause(level: Level, fault: VerifadError) -> VerifadError | None:
    return level.cause if isinstance(fault, RoundedZeroError) else fault
