"""An integrand as a sum of waves, each with one frequency and an amplitude that does not oscillate.

Products of sines and cosines become sums, so sin(t)**2 / t**2 is 1 / (2 t**2) with the frequency 0
and -cos(2 t) / (2 t**2) with the frequency 2.
"""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import NamedTuple

from verifad.evaluation.generic import is_elementary
from verifad.expression import complex_parts
from verifad.expression.gradient import gradient
from verifad.expression.graph import ONE, ZERO, Node, make, rational, topological
from verifad.expression.identity import vanishing
from verifad.expression.mirror import IMAGINARY_UNIT
from verifad.expression.operations import Shape, name_of, record_of
from verifad.expression.substitution import Rebuilder, substitute

_MOST_WAVES = 64
_BESSEL = ("jv", "yv")


class Wave(NamedTuple):
    """amplitude * carrier. The carrier is 1, cos or sin of frequency * u, or a Bessel function."""

    amplitude: Node
    carrier: Node = ONE
    frequency: Node = ZERO

    @property
    def is_bessel(self) -> bool:
        return self.carrier.op == "primitive"


class _NoWavesError(Exception):
    """The formula is no such sum."""


def waves_of(body: Node, u: Node) -> list[Wave]:
    """There are none if it does not oscillate along `u`, or does so in another way."""

    def operands(node: Node) -> tuple[Node, ...]:
        if u not in node.free:
            return ()
        return node.args[:1] if node.op == "guard" else node.args

    nodes = topological([body], operands=operands)
    if not any(u in node.free and _may_be_wave(node) for node in nodes):
        return []
    found: dict[Node, list[Wave]] = {}
    try:
        for node in nodes:
            args = [found[x] for x in operands(node)]
            found[node] = _of_node(node, args, u) if args else [Wave(node)]
    except _NoWavesError:
        return []
    return [] if _is_steady(found[body]) else found[body]


def is_exponential(node: Node) -> bool:
    """Whether it oscillates if an operand is complex."""
    return record_of(node).shape in (Shape.EXPONENTIAL, Shape.SWITCHING)


def _may_be_wave(node: Node) -> bool:
    is_phase_factor = node.op in ("exp", "expm1") and node.is_complex
    return is_phase_factor or name_of(node) in ("sin", "cos", *_BESSEL)


def _is_steady(waves: list[Wave]) -> bool:
    return all(wave.carrier is ONE for wave in waves)


def _formula(steady: list[Wave]) -> Node:
    if not _is_steady(steady):
        raise _NoWavesError
    return steady[0].amplitude if steady else ZERO


def _of_node(node: Node, args: list[list[Wave]], u: Node) -> list[Wave]:
    if node.op == "guard":
        return args[0]
    if not all(map(_is_steady, args)):
        return _combined(node, args, u)
    operands = list(map(_formula, args))
    if _may_be_wave(node):
        return _collected(_oscillation(node, operands, u), u)
    has_period = record_of(node).shape is Shape.PERIODIC or node.op == "floor"
    exponent = operands[1] if node.op == "pow" and u not in operands[1].free else node
    if has_period or not is_elementary(node) or (is_exponential(node) and exponent.is_complex):
        raise _NoWavesError
    return [Wave(Rebuilder(list)(node, operands))]


def _combined(node: Node, args: list[list[Wave]], u: Node) -> list[Wave]:
    """An operation on operands of which some oscillate."""
    match node.op, args:
        case "add", [x, y]:
            return _collected([*x, *y], u)
        case "sub", [x, y]:
            return _collected([*x, *_mapped(y, Node.__neg__)], u)
        case "neg", [x]:
            return _mapped(x, Node.__neg__)
        case "real", [x]:
            return x
        case "mul", [x, y]:
            return _product(x, y, u)
        case "div", [x, y]:
            return _mapped(x, lambda amplitude: amplitude / _formula(y))
        case "pow", [x, _] if (power := rational(node.args[1])) in range(1, _MOST_WAVES):
            return reduce(partial(_product, u=u), [x] * int(power or 0))
        case "select", [switch, *branches]:
            return _collected(_selected(_formula(switch), branches), u)
    raise _NoWavesError


def _mapped(waves: list[Wave], change: Callable[[Node], Node]) -> list[Wave]:
    return [wave._replace(amplitude=change(wave.amplitude)) for wave in waves]


def _selected(switch: Node, branches: list[list[Wave]]) -> Iterable[Wave]:
    for number, branch in enumerate(branches):
        for wave in branch:
            amplitudes = [wave.amplitude if i == number else ZERO for i in range(len(branches))]
            yield wave._replace(amplitude=make("select", switch, *amplitudes))


def _oscillation(node: Node, operands: list[Node], u: Node) -> list[Wave]:
    """A function of a phase that is linear in u."""
    phase, *orders = operands
    if not all(is_elementary(x) for x in topological([phase]) if u in x.free and x is not u):
        raise _NoWavesError
    [slope], [offset] = gradient(phase, [u]), substitute([phase], {u: ZERO})
    if any(u in x.free for x in (slope, *orders)):
        raise _NoWavesError
    if node.op in ("exp", "expm1"):
        size, frequency = make("exp", offset) if offset is not ZERO else ONE, _over_i(slope)
        rest = [Wave(-ONE)] if node.op == "expm1" else []
        return [*_harmonic(size, size * IMAGINARY_UNIT, frequency, u), *rest]
    if slope.is_complex:
        raise _NoWavesError
    if node.op == "primitive":
        return [Wave(ONE, make("primitive", *operands, data=node.data), slope)]
    cos, sin = (ONE, ZERO) if offset is ZERO else (make("cos", offset), make("sin", offset))
    return _harmonic(cos, -sin, slope, u) if node.op == "cos" else _harmonic(sin, cos, slope, u)


def _over_i(slope: Node) -> Node:
    """If its formula shows that it is imaginary."""
    parts = complex_parts.of_rational(slope)
    if parts is None or not vanishing([parts[0]], {})[0]:
        raise _NoWavesError
    return parts[1]


def _harmonic(of_cos: Node, of_sin: Node, frequency: Node, u: Node) -> list[Wave]:
    return [
        Wave(amplitude, make(name, frequency * u), frequency)
        for name, amplitude in (("cos", of_cos), ("sin", of_sin))
        if amplitude is not ZERO
    ]


def _product(x: list[Wave], y: list[Wave], u: Node) -> list[Wave]:
    return _collected([wave for a in x for b in y for wave in _times(a, b, u)], u)


def _times(a: Wave, b: Wave, u: Node) -> list[Wave]:
    amplitude = a.amplitude * b.amplitude
    if ONE in (a.carrier, b.carrier):
        return [(a if b.carrier is ONE else b)._replace(amplitude=amplitude)]
    half = amplitude / 2
    match a.carrier.op, b.carrier.op:
        case "cos", "cos":
            of_sum, of_difference = (half, ZERO), (half, ZERO)
        case "sin", "sin":
            of_sum, of_difference = (-half, ZERO), (half, ZERO)
        case "sin", "cos":
            of_sum, of_difference = (ZERO, half), (ZERO, half)
        case "cos", "sin":
            of_sum, of_difference = (ZERO, half), (ZERO, -half)
        case _:
            raise _NoWavesError
    return [
        *_harmonic(*of_sum, a.frequency + b.frequency, u),
        *_harmonic(*of_difference, a.frequency - b.frequency, u),
    ]


def _collected(waves: Iterable[Wave], u: Node) -> list[Wave]:
    """One for each carrier, without those that cancel."""
    frequencies, by_carrier = [ZERO], dict[Node, Wave]()
    for given in waves:
        wave = given
        if wave.carrier.op in ("cos", "sin"):
            wave = _with_known_frequency(wave, frequencies, u)
        if other := by_carrier.get(wave.carrier):
            wave = wave._replace(amplitude=other.amplitude + wave.amplitude)
        by_carrier[wave.carrier] = wave
        if len(by_carrier) > _MOST_WAVES:
            raise _NoWavesError
    cancel = vanishing([wave.amplitude for wave in by_carrier.values()], {})
    return [wave for wave, is_zero in zip(by_carrier.values(), cancel, strict=True) if not is_zero]


def _with_known_frequency(wave: Wave, known: list[Node], u: Node) -> Wave:
    """If its own is one of the `known` up to the sign. Else that joins them."""
    alike = vanishing([x for f in known for x in (wave.frequency - f, wave.frequency + f)], {})
    if not any(alike):
        known.append(wave.frequency)
        return wave
    number, is_opposite = divmod(alike.index(True), 2)
    frequency, name = known[number], wave.carrier.op
    if frequency is ZERO:
        return Wave(wave.amplitude if name == "cos" else ZERO)
    amplitude = -wave.amplitude if is_opposite and name == "sin" else wave.amplitude
    return Wave(amplitude, make(name, frequency * u), frequency)
