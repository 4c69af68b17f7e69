"""A term at whole n as a sum of waves, amplitude(n) * cos(frequency * n + offset).

The amplitudes are functions of a real n that do not oscillate. So (-1)**n is cos(pi * n), and
cos(2 * pi * n) is 1. The waves without a frequency make up the term's mean.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from verifad.constructs.sums.whole import (
    Polynomial,
    denominator,
    formula,
    plus,
    polynomial,
    rewritten,
    times,
)
from verifad.expression import complex_parts
from verifad.expression.gradient import gradient
from verifad.expression.graph import (
    HALF,
    MINUS_ONE,
    ONE,
    PI,
    ZERO,
    Node,
    constant,
    make,
    rational,
    topological,
    variable,
)
from verifad.expression.identity import vanishing
from verifad.expression.mirror import IMAGINARY_UNIT
from verifad.expression.operations import Shape, record_of
from verifad.expression.substitution import substitute

_PERIODS = (1, 2, 3, 4, 5, 6, 8, 12)
_MOST_WAVES = 200
_HALF_TURN: Polynomial = {(PI,): Fraction(1)}


class Wave(NamedTuple):
    amplitude: Node
    phase: Polynomial | None
    """None if it is unknown. The amplitude then only tells the size."""


class Harmonics:
    def __init__(self, term: Node, n: Node, others: Sequence[Node] = ()) -> None:
        """The `others` are the indexes of sums inside that over `n`, and around the term."""
        self._indexes = (n, *others)
        self._n, self._turn = n, times(_HALF_TURN, polynomial(n))
        self._waves: dict[Node, list[Wave]] = {}
        """Of the nodes that oscillate."""
        for node in _varying([term], n):
            if (found := self._expanded(node)) is not None:
                self._waves[node] = found
        self.waves = waves = self._of(term)
        steady = [x for x in waves if x.phase is not None and self._frequency(x.phase) is ZERO]
        turning = [x for x in waves if x not in steady]
        mean = sum((_scaled(x.amplitude, _cosine(x.phase or {})) for x in steady), ZERO)
        self.mean = ZERO if vanishing([mean], {})[0] else mean
        pairs = dict.fromkeys((x.amplitude, self._frequency(x.phase or {})) for x in turning)
        self.amplitudes = [amplitude for amplitude, _ in pairs]
        self.frequencies = [frequency for _, frequency in pairs]
        """For each amplitude. One that is unknown is given as 0."""

    def _of(self, node: Node) -> list[Wave]:
        return self._waves.get(node, [Wave(node, {})])

    def _frequency(self, phase: Polynomial) -> Node:
        own = {key: value for key, value in phase.items() if self._n in key}
        return formula({tuple(x for x in key if x is not self._n): own[key] for key in own})

    def _expanded(self, node: Node) -> list[Wave] | None:
        """None if it does not oscillate."""
        if node.op == "nsum":
            return self._of_sum(node)
        if not any(x in self._waves for x in node.args):
            return self._elementary(node)
        if node.op in ("add", "sub") and self._holds_floor(node):
            # In a remainder, n and its floor must cancel before they become amplitudes.
            return self._periodic(node) or self._unknown(node)
        waves = self._combined(node)
        if waves is None or len(waves) > _MOST_WAVES:
            return self._periodic(node) or self._unknown(node)
        return waves

    def _holds_floor(self, node: Node) -> bool:
        factors = [x for key in polynomial(node) for x in key if self._n in x.free]
        return any(x.op == "floor" for x in topological(factors, operands=_branches))

    def _of_sum(self, node: Node) -> list[Wave] | None:
        """The waves along n are taken out of an inner sum, by the angle sum formula."""
        inner, n = node.construct, self._n
        found = Harmonics(inner.term, n, (*self._indexes[1:], inner.n))
        if not found._waves or any(x.phase is None for x in found.waves):
            return None
        waves = []
        for amplitude, phase in ((x.amplitude, x.phase or {}) for x in found.waves):
            rest = {key: x for key, x in phase.items() if any(inner.n in y.free for y in key)}
            if any(n in key for key in rest):
                return None
            own = plus(phase, rest, -1)
            for shift in (Fraction(0), Fraction(1, 2)):
                factor = _at_whole(_cosine(plus(rest, _HALF_TURN, -shift)), inner.n)
                is_zero = shift and all(set(x) == {inner.n, PI} and rest[x] % 1 == 0 for x in rest)
                if not is_zero:
                    total = inner.of_term(_scaled(amplitude, factor))
                    waves.append(Wave(total, plus(own, _HALF_TURN, shift)))
        return self._merged(waves)

    def _combined(self, node: Node) -> list[Wave] | None:
        if node.op == "neg":
            return _negative(self._of(node.args[0]))
        if node.op == "guard":
            return self._of(node.args[0])
        if node.op == "real":
            return [Wave(make("real", x), phase) for x, phase in self._of(node.args[0])]
        if node.op == "select" and node.args[0] not in self._waves:
            return self._merged(_selected(node.args[0], list(map(self._of, node.args[1:]))))
        if node.op not in ("add", "sub", "mul", "div"):
            return None
        x, y = map(self._of, node.args)
        if node.op == "add":
            return self._merged(x + y)
        if node.op == "sub":
            return self._merged(x + _negative(y))
        if node.op == "mul":
            return self._merged([wave for a in x for b in y for wave in _product(a, b)])
        if node.args[1] in self._waves:
            return None
        return [Wave(amplitude / node.args[1], phase) for amplitude, phase in x]

    def _merged(self, waves: list[Wave]) -> list[Wave]:
        """One for each phase, up to its sign and to half turns."""
        known: dict[frozenset[object], Wave] = {}
        for amplitude, given in waves:
            if given is None:
                known[frozenset([amplitude])] = Wave(amplitude, None)
                continue
            phase, sign = self._reduced(given)
            opposite, other_sign = self._reduced(plus({}, given, -1))
            if frozenset(opposite.items()) in known:
                phase, sign = opposite, other_sign
            before = known.get(key := frozenset(phase.items()), Wave(ZERO, phase))
            known[key] = Wave(before.amplitude + amplitude * sign, phase)
        return list(known.values())

    def _reduced(self, phase: Polynomial) -> tuple[Polynomial, int]:
        """Without its whole turns; and -1 if the offset has lost half a turn too, else 1."""
        halves, offset = divmod(phase.get((PI,), Fraction(0)), 1)
        turns = {key: value % 2 for key, value in phase.items() if key in self._turn}
        return plus({}, phase | turns | {(PI,): offset}), -1 if halves % 2 else 1

    def _is_linear(self, phase: Polynomial) -> bool:
        inside = [[x for x in key if self._n in x.free] for key in phase]
        return any(inside) and all(factors in ([], [self._n]) for factors in inside)

    def _elementary(self, node: Node) -> list[Wave] | None:
        if node.op == "pow" and _may_alternate(node, self._indexes):
            return self._of_power(node)
        if node.op == "exp" and node.is_complex:
            return self._of_exponential(node.args[0])
        if node.op == "floor":
            return self._periodic(node) or self._unknown(node)
        if record_of(node).shape is not Shape.PERIODIC:
            return None
        phase = polynomial(node.args[0])
        if not self._is_linear(phase):
            return self._periodic(node)
        if node.op == "tan":
            return self._unknown(node)
        if node.op == "sin":
            phase = plus(phase, _HALF_TURN, Fraction(-1, 2))
        return self._merged([Wave(ONE, phase)])

    def _of_power(self, power: Node) -> list[Wave] | None:
        base, exponent = power.args
        if denominator(exponent, self._indexes) != 1 or not self._is_linear(polynomial(exponent)):
            periodic = self._periodic(power)
            return periodic or (self._unknown(power) if rational(base) else None)
        phase = times(_HALF_TURN, polynomial(exponent))
        size = _power_of_size(base, exponent)
        if rational(base):
            return self._merged([Wave(size, phase)])
        shares = _by_sign(base, ZERO, ONE), _by_sign(base, ONE, ZERO)
        return self._merged([Wave(size * shares[0], {}), Wave(size * shares[1], phase)])

    def _of_exponential(self, z: Node) -> list[Wave] | None:
        if (parts := complex_parts.of_rational(z)) is None:
            return None
        real, imaginary = parts
        if not self._is_linear(phase := polynomial(imaginary)):
            return None
        size = ONE if real is ZERO else make("exp", real)
        sine = plus(phase, _HALF_TURN, Fraction(-1, 2))
        return self._merged([Wave(size, phase), Wave(size * IMAGINARY_UNIT, sine)])

    def _periodic(self, node: Node) -> list[Wave] | None:
        """If it is one smooth function for each remainder r of n by a period, it is the sum of
        those times the mean of cos(2 pi j (n - r) / period) over j."""
        for period in _PERIODS:
            if (forms := self._by_remainder(node, period)) is not None:
                return self._merged([
                    Wave(form / period, polynomial(PI * (self._n - r) * (2 * j) / period))
                    for r, form in enumerate(forms)
                    for j in range(period)
                ])  # fmt: skip
        return None

    def _by_remainder(self, node: Node, period: int) -> list[Node] | None:
        k, forms = variable("quotient"), []
        for r in range(period):
            [form] = substitute([node], {self._n: k * period + r})
            form = rewritten(form, k, lambda x: _at_whole(x, k))
            if any(_is_wave(x) or _is_signed(x, k) for x in _varying([form], k)):
                return None
            forms += substitute([form], {k: (self._n - r) / period})
        return forms

    def _unknown(self, node: Node) -> list[Wave]:
        """Its size is taken from itself, from each branch, and from its waves' extremes."""
        if node.op == "select":
            waves = [wave for branch in node.args[1:] for wave in self._of(branch)]
            return self._merged([Wave(wave.amplitude, None) for wave in waves])

        def fixed(value: Node) -> Node:
            return rewritten(
                node, self._n, lambda x: value if x.op in ("sin", "cos") and x in self._waves else x
            )

        return self._merged([Wave(x, None) for x in (node, *map(fixed, (MINUS_ONE, ZERO, ONE)))])


def rates(formulas: Sequence[Node], n: Node) -> list[Node]:
    """How fast the phases turn that are left in amplitudes, as in sin(x / n)."""
    phases = []
    for node in _varying(formulas, n):
        if record_of(node).shape is Shape.PERIODIC:
            phases.append(node.args[0])
        elif node.is_complex and node.op == "exp":
            phases.append(node.args[0] / IMAGINARY_UNIT)
        elif node.is_complex and node.op == "pow":
            phases.append(make("log", node.args[0]) * node.args[1] / IMAGINARY_UNIT)
    return [gradient(x, [n])[0] for x in phases]


def _varying(roots: Sequence[Node], n: Node) -> list[Node]:
    nodes = topological(roots, operands=lambda x: () if x.construct else x.args)
    return [x for x in nodes if n in x.free]


def _may_alternate(power: Node, indexes: Sequence[Node]) -> bool:
    base, exponent = power.args
    if indexes[0] in base.free or base.is_complex or (rational(base) or 0) > 0:
        return False
    return denominator(exponent, indexes) is not None


def oscillates(root: Node, n: Node) -> bool:
    return any(map(_is_wave, _varying([root], n)))


def _branches(node: Node) -> Sequence[Node]:
    return node.args[1:] if node.op == "select" else ()


def _is_wave(node: Node) -> bool:
    if node.op == "exp":
        return node.is_complex
    return node.op == "floor" or record_of(node).shape is Shape.PERIODIC


def _is_signed(node: Node, k: Node) -> bool:
    if node.op != "pow" or node.args[0].op == "select":  # That is a size.
        return False
    return _may_alternate(node, [k])


def _at_whole(node: Node, k: Node) -> Node:
    """Without what repeats itself at each whole k."""
    if node.op in ("add", "sub") and set(own := polynomial(node)) <= {()}:
        return formula(own)
    if node.op == "select" and len(set(node.args[1:])) == 1:
        return node.args[1]
    if node.op == "select" and (switch := rational(node.args[0])) is not None:
        return node.args[2] if switch == 0 else node.args[1 if switch < 0 else 3]
    if node.op == "floor":
        rest = polynomial(node.args[0]).get((), Fraction(0)) % 1
        whole = formula(plus(polynomial(node.args[0]), {(): rest}, -1))
        return whole if denominator(whole, [k]) == 1 else node
    return _without_turns(node, k)


def _without_turns(node: Node, k: Node) -> Node:
    if node.op == "pow" and _may_alternate(node, [k]):
        base, exponent = node.args
        for parity, sign in enumerate((ONE, _by_sign(base, MINUS_ONE, ONE))):
            if denominator((exponent - parity) / 2, [k]) == 1:
                return _power_of_size(base, exponent) * sign
    if node.op in ("sin", "cos"):
        phase = polynomial(node.args[0])
        moving = {key: x for key, x in phase.items() if any(k in y.free for y in key)}
        if all(key.count(PI) == 1 and set(key) == {PI, k} for key in moving):
            rest = plus(phase, moving, -1)
            if node.op == "sin":
                rest = plus(rest, _HALF_TURN, Fraction(-1, 2))
            if all(x % 2 == 0 for x in moving.values()):
                return _cosine(rest)
    return node


def _by_sign(x: Node, negative: Node, other: Node) -> Node:
    if (number := rational(x)) is not None:
        return negative if number < 0 else other
    return make("select", make("real", x), negative, other, other)


def _power_of_size(base: Node, exponent: Node) -> Node:
    return ONE if base is MINUS_ONE else make("pow", _by_sign(base, -base, base), exponent)


def _cosine(phase: Polynomial) -> Node:
    """It is exact at the quarter turns."""
    quarters = 2 * phase.get((PI,), Fraction(0))
    if set(phase) <= {(PI,)} and quarters.denominator == 1:
        return constant(round(math.cos(quarters % 4 * math.pi / 2)))
    return make("cos", formula(phase))


def _scaled(x: Node, factor: Node) -> Node:
    return ZERO if ZERO in (x, factor) else x * factor


def _negative(waves: list[Wave]) -> list[Wave]:
    return [Wave(-amplitude, phase) for amplitude, phase in waves]


def _selected(switch: Node, branches: list[list[Wave]]) -> list[Wave]:
    return [
        Wave(make("select", switch, *(x if i == taken else ZERO for i in range(3))), phase)
        for taken, waves in enumerate(branches)
        for x, phase in waves
    ]


def _product(x: Wave, y: Wave) -> list[Wave]:
    amplitude = _scaled(x.amplitude, y.amplitude)
    if x.phase is None or y.phase is None:
        return [Wave(amplitude, None)]
    if not (x.phase and y.phase):
        return [Wave(amplitude, x.phase or y.phase)]
    return [Wave(_scaled(amplitude, HALF), plus(x.phase, y.phase, sign)) for sign in (1, -1)]
