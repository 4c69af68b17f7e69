"""Choose between the plain path and the compiled one.

The two round differently, so the choice depends on the request alone, and never on what has run
before.
"""

from collections.abc import Callable
from functools import cache, partial

from verifad.arithmetic import FLOAT64, Arithmetic, at_least, mpfr_with
from verifad.arithmetic.limbs import MOST_LIMBS, standing_in_for
from verifad.constructs.roots.equations import equations_in
from verifad.engine.request import Request
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.program import Program
from verifad.evaluation.run import Run
from verifad.roots.linear import WRITTEN_OUT
from verifad.series.sweep import Sweep, sweep

# Loading the machine takes about 0.1 s. These are where the plain path takes a good part of that.
_OPERATIONS_WITH_INTEGRALS = 60
_NUMPY_WORK = 5_000_000
_GMPY2_WORK = 100_000
_LOADING_OPERATIONS = 300  # Compiling so many takes as long as loading the machine.
_QUICK_WORK = 2_000  # So much takes as long in gmpy2 as the fixed cost of a request.
_MODEST_WORK = 500_000
_SCREENED_OPERATIONS = 200  # for each point
# The code for a longer formula takes seconds to make, which only so many points make up for.
_LONG_FORMULA, _POINTS_PER_OPERATION = 2_000, 4
_BLOCK_WORK, _BLOCK_NUMBERS, _FEWEST_IN_BLOCK = 1_200_000_000, 2**17, 64
_NODES, _EVALUATIONS = 100, 10  # typical of an integral and of a solve


@cache
def available() -> bool:
    """Whether LLVM loads, and this process may make memory executable."""
    try:
        from llvmlite import binding

        binding.check_jit_execution()
    except (ImportError, OSError, RuntimeError):
        return False
    return True


def _work(request: Request) -> int:
    plan, order = request.plan, request.order
    sweeping = len(plan.tape.steps) * order + len(plan.tape.convolutions) * order**2 // 2
    return (
        ((plan.size * _EVALUATIONS + sweeping) * plan.width + plan.array_work * (order + 1))
        * request.count
        * (request.nodes * _NODES**plan.nesting or _NODES**plan.depth)
    )


def _is_large(request: Request) -> bool:
    """A call on plain numbers has no inputs, and its graph never comes again."""
    plan = request.plan
    return bool(request.points and plan.depth and plan.size >= _OPERATIONS_WITH_INTEGRALS)


def is_quick(request: Request) -> bool:
    """Whether a run in a higher precision would hardly be noticed."""
    return not _is_large(request) and _work(request) < _QUICK_WORK


def is_modest(request: Request) -> bool:
    """Whether it would take less than a second."""
    return not _is_large(request) and _work(request) < _MODEST_WORK


def compiles(request: Request, arithmetic: Arithmetic) -> bool:
    """Whether it pays. gmpy2 and mpmath profit too, as their roots are searched for in limbs."""
    if arithmetic.rigorous or (arithmetic.native and not arithmetic.limbs):
        return False
    # Compiled code keeps no arrays, and takes no steps through a differential equation.
    if request.graph.rows > len(request.graph.outputs) or request.plan.has_steps:
        return False
    least = _NUMPY_WORK if arithmetic.native else _GMPY2_WORK
    least *= max(1, request.plan.size // _LOADING_OPERATIONS)
    pays = _is_large(request) or _work(request) >= least
    return pays and not (request.plan.is_complex or request.is_complex) and available()


def suits_screen(request: Request, arithmetic: Arithmetic) -> bool:
    """Whether it is a formula in scalars, whose code is soon made up for."""
    plan = request.plan
    if arithmetic is not FLOAT64 or plan.program.abscissas or plan.program.arrays:
        return False
    if plan.depth or plan.array_work or plan.has_nested_solves:
        return False
    if any(len(x.system.unknowns) > WRITTEN_OUT for x in equations_in(plan.program)):
        return False
    if plan.size > max(_LONG_FORMULA, request.count // _POINTS_PER_OPERATION):
        return False
    return plan.size <= _SCREENED_OPERATIONS * request.count and available()


def block_size(request: Request, arithmetic: Arithmetic) -> int:
    """The points that a thread takes at a time."""
    if not (arithmetic.native or arithmetic.limbs):  # Such numbers keep other threads waiting.
        return request.count
    fitting = _BLOCK_NUMBERS // (request.graph.rows * (request.order + 1))
    return max(_FEWEST_IN_BLOCK, min(fitting, _BLOCK_WORK * request.count // (_work(request) + 1)))


def evaluator_for(compiled: bool) -> Callable[..., Evaluator]:
    if not compiled:
        return Evaluator
    from verifad.compiler.programs import make_evaluator

    return make_evaluator


def plain_evaluator(program: Program, arithmetic: Arithmetic) -> Evaluator:
    """For a look at some values: never compiled, and with no retries."""
    run = Run(arithmetic=arithmetic, bits=arithmetic.bits, make_evaluator=Evaluator)
    return Evaluator(program, run)


def sweep_for(run: Run) -> Sweep:
    if not run.compiled:
        return sweep
    from verifad.compiler import tapes

    return tapes.sweep


def with_bits(request: Request, bits: int) -> Arithmetic:
    """The fastest arithmetic for this request that has at least these bits."""
    limbs = at_least(bits)
    return limbs if limbs.limbs and compiles(request, limbs) else mpfr_with(bits)


def computing_in(request: Request, named: Arithmetic) -> Arithmetic:
    """The fastest arithmetic for this request that rounds like the `named` one."""
    if named.native or named.limbs or not compiles(request, named):
        return named
    return standing_in_for(named)


def preparations(request: Request) -> list[Callable[[], None]]:
    """Tasks that build the machines, for processes that would each build all of them."""
    if not compiles(request, at_least(1)):
        return []
    from verifad.compiler import native  # here, so that forks need not each import LLVM

    return [partial(native.prepare, limbs) for limbs in range(MOST_LIMBS, 0, -1)]
