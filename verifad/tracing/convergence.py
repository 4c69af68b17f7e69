"""Tell a loop that stops at a tolerance, by the comparisons that it makes.

The derivatives of an iteration are not those of its limit: a bisection's are 0, and a fixed point's
lag behind its value. A loop that has converged to many digits is refused, as it might never end in
exact arithmetic. One that stops sooner gets a warning.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

from verifad.expression.graph import Node, topological
from verifad.tracing.loops import Role, Site, current_site

_ADVICE = (
    "which its derivatives need not have: use vf.solve for a root, or a fixed number of terms "
    "for a series"
)
CONVERGED = f"a loop runs until it has converged, {_ADVICE}"
_STOPPED = f"a loop stops when its value has reached a tolerance, {_ADVICE}"
PATCHED = (
    "the point lies in a branch that is only a tolerance wide, and the derivatives are those of "
    "that branch's formula. If it stands for a limit, test with == 0 instead"
)

_NARROW = Fraction(1, 10**5)
_LOOSEST = Fraction(1, 10)  # a larger bound is a range, as in `while x > 4: x /= 2`
_CONVERGED, _CONVERGING = Fraction(1, 10**6), Fraction(1, 100)  # of a comparison's largest margin
_LEAST_PASSES = 3  # to see a trend
_CONTRACTION = 0.75  # of a step, in each pass; a ternary search has 2/3
_LAST_STEPS = 6  # by which a contraction is judged
_PASSES_WITHIN = 2  # a careful loop stops only at the second small term

ValueOf = Callable[[Node], Any]


class _Comparison(NamedTuple):
    site: Site
    switch: Node
    value: Fraction
    quantity: Node | None
    """What is held against a tolerance, if anything is."""
    is_within: bool


class Convergence:
    """The comparisons of one call of a function, by the line that makes them."""

    def __init__(self) -> None:
        self.comparisons = defaultdict[Any, list[_Comparison]](list)
        self._patches = defaultdict[Node, dict[bool, Site]](dict)
        """By quantity and by the sign of a bound, where it was found within a narrow one."""
        self._largest = defaultdict[Any, Fraction](Fraction)

    def add(self, switch: Node, value: Fraction, value_of: ValueOf, is_moving: bool) -> bool:
        """Whether a loop has now converged. `value_of` gives the value of a variable."""
        site = current_site()
        quantity, direction = _held_against_tolerance(switch, value_of)
        passes = self.comparisons[site.key]
        passes.append(_Comparison(site, switch, value, quantity, direction * value <= 0))
        if is_moving and site.role is not Role.EXIT and (narrow := narrow_bound(switch)):
            own, bound = narrow
            if abs(bound + value * direction_of(own, switch)) < abs(bound):
                self._patches[own][bound > 0] = site
        largest = self._largest[site.key] = max(self._largest[site.key], abs(value))
        if len(passes) <= _LEAST_PASSES or not 0 < abs(value) < _CONVERGED * largest:
            return False
        if abs(passes[-2].value) >= _CONVERGING * largest:
            return False
        return site.role not in (Role.ORDINARY, Role.IN_GENERATOR) or _is_bisection(passes)

    def warning(self) -> str:
        """After the call: empty unless a loop has stopped at a tolerance."""
        for passes in self.comparisons.values():
            if _met_a_tolerance(passes) or _narrowed_a_bracket(passes):
                return f"{_STOPPED} ({passes[-1].site.line})"
        for quantity, tests in self._patches.items():
            is_two_sided = _is_size(quantity) or _is_square(quantity) or len(tests) > 1
            is_series = any(
                len({x.switch for x in self.comparisons[site.key]}) > _LEAST_PASSES
                for site in tests.values()
            )
            # A check of a root's residual is no patch.
            if (
                is_two_sided
                and not is_series
                and not any(x.construct for x in topological([quantity]))
            ):
                return f"{PATCHED} ({next(iter(tests.values())).line})"
        return ""


def is_test_of_convergence(switch: Node) -> bool:
    """For a switch without a value: whether a loop ends when a size is below a tolerance."""
    quantity, _ = _held_against_tolerance(switch, lambda name: 1)
    return quantity is not None and _is_size(quantity) and current_site().role is Role.EXIT


def _held_against_tolerance(switch: Node, value_of: ValueOf) -> tuple[Node | None, int]:
    """The side of a comparison that is tested, and the switch's sign while that is too large."""
    if switch.op == "neg":
        quantity, direction = _held_against_tolerance(switch.args[0], value_of)
        return quantity, -direction
    if switch.op not in ("add", "sub"):
        return None, 0
    # A constant is the likelier bound, if both sides are small.
    for bound in sorted(switch.args, key=lambda side: (bool(side.free), side is switch.args[0])):
        is_first = bound is switch.args[0]
        quantity = switch.args[1] if is_first else switch.args[0]
        is_tolerance = _is_small(bound, value_of) or (not bound.free and _is_distance(quantity))
        if quantity.free and is_tolerance:
            return quantity, -1 if is_first or switch.op == "add" else 1
    return None, 0


def _is_small(bound: Node, value_of: ValueOf, depth: int = 3) -> bool:
    """As `tol`, `rtol * abs(total)` and `atol + rtol * abs(total)` are."""
    if isinstance(bound.data, Fraction):
        return 0 < bound.data <= _LOOSEST
    if bound.op == "variable":
        return bool(0 < value_of(bound) <= _LOOSEST)
    if not depth or bound.op not in ("add", "mul", "div", "select"):
        return False
    small = [_is_small(x, value_of, depth - 1) for x in bound.args]
    if bound.op == "div":
        divisor = bound.args[1].data
        return small[0] or (isinstance(divisor, Fraction) and divisor * _LOOSEST >= 1)
    if bound.op == "select":
        return all(small[1:])
    return any(small) if bound.op == "mul" else all(small)


def _is_size(node: Node) -> bool:
    """Whether it is the absolute value of something."""
    return node.op == "hypot" or (node.op == "select" and node.args[0] is node.args[-1])


def _is_distance(node: Node) -> bool:
    """As `abs(new - old)` is, whose bound is a tolerance however large."""
    if not _is_size(node) or node.args[0].op != "sub":
        return False
    return all(x.free for x in node.args[0].args)


def narrow_bound(switch: Node) -> tuple[Node, Fraction] | None:
    """The quantity and the tiny constant that it is compared with."""
    if switch.op not in ("add", "sub"):
        return None
    for quantity, other in (switch.args, switch.args[::-1]):
        if isinstance(other.data, Fraction) and 0 < abs(other.data) <= _NARROW:
            return quantity, other.data if switch.op == "sub" else -other.data
    return None


def direction_of(quantity: Node, switch: Node) -> int:
    """Whether the switch rises with one of its terms, or falls."""
    return -1 if switch.op == "sub" and quantity is not switch.args[0] else 1


def base_of(quantity: Node) -> Node:
    """What it is the size or the square of, or else itself."""
    own = _unguarded(quantity)
    is_even = _is_square(own) or (own.op == "select" and _is_size(own))
    return own.args[0] if is_even else quantity


def _unguarded(node: Node) -> Node:
    return _unguarded(node.args[0]) if node.op == "guard" else node


def _is_square(node: Node) -> bool:
    node = _unguarded(node)
    return node.op == "mul" and _unguarded(node.args[0]) is _unguarded(node.args[1])


def _met_a_tolerance(passes: Sequence[_Comparison]) -> bool:
    role, tests = passes[-1].site.role, [x for x in passes if x.quantity is not None]
    if role is Role.ORDINARY or not tests or passes[-1].site.is_in_a_spent_generator():
        return False
    if len(tests) > 1 and len({x.quantity for x in tests}) == 1:
        return False  # one value is looked up in a table
    within = [x.is_within for x in tests]
    has_fallen = (False, True) in pairwise(within)
    if role is Role.EXIT:
        # A good start ends the loop at its first test.
        is_error = len(tests) == 1 or any(x.quantity and _is_size(x.quantity) for x in tests)
        return has_fallen or (all(within) and is_error)
    if not (has_fallen and within[-1]):
        return False
    if role is Role.IN_FIXED_LOOP:
        return True
    has_stopped = not all(within[-_PASSES_WITHIN - 1 :])
    if role in (Role.NO_LOOP, Role.IN_GENERATOR):  # as with `itertools.takewhile` or `next`
        return has_stopped and len(tests) > _LEAST_PASSES and within == sorted(within)
    return has_stopped


def _narrowed_a_bracket(passes: Sequence[_Comparison]) -> bool:
    """The branch steers plain numbers, so the loop's own exit test is never traced."""
    if passes[-1].site.role not in (Role.IN_OPEN_LOOP, Role.IN_FIXED_LOOP):
        return False
    last = passes[-_LAST_STEPS - 1 :]
    if len({x.site.exit_floats for x in last}) > 1:
        return _contracts([x.site.exit_floats for x in last])
    return _has_plain_trials(passes) and _contracts([(x.value,) for x in last])


def _contracts(points: Sequence[Sequence[Any]]) -> bool:
    """Whether the steps between the points shrink geometrically."""
    steps = [sum(abs(x - y) for x, y in zip(a, b, strict=False)) for a, b in pairwise(points)]
    steps = [step for step in steps if step]
    return len(steps) > 1 and steps[-1] / max(steps) <= _CONTRACTION ** (len(steps) - 1)


def _has_plain_trials(passes: Sequence[_Comparison]) -> bool:
    """The formula of a traced iterate grows with each pass, and that of a plain one does not."""
    middle, last = (len(topological([passes[i].switch])) for i in (len(passes) // 2, -1))
    return last <= middle + 1  # a trial value may be the same node as another constant


def _is_bisection(passes: Sequence[_Comparison]) -> bool:
    """Plain trial values close in on an equality from both sides."""
    crossings = sum(a.value * b.value < 0 for a, b in pairwise(passes))
    is_equation = passes[-1].switch.op in ("add", "sub")
    return crossings > 1 and is_equation and _has_plain_trials(passes)
