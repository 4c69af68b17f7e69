"""Spot finite results that may be wrong: an underflow, or a singularity that rounding hid."""

import itertools
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.errors import RangeError, SingularPointError, UndefinedError, VerifadError
from verifad.evaluation.diagnosis import KINK, NEVER_ZERO, failure, live_nodes
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.program import Program
from verifad.evaluation.values import Values
from verifad.expression.arrays import index_in
from verifad.expression.graph import ONE, ZERO, Node, topological
from verifad.expression.identity import KEEP_ZERO
from verifad.matrices.spectra import Eigensystem
from verifad.series.sweep import Coefficients
from verifad.series.tape import Combine, Select, Tape

_CANCELS = frozenset({"add", "sub", "sin", "cos", "tan", "log", "integral", "root"})
# On a cut a function takes its value from above; but for those with two, libraries disagree.
_TWO_CUTS = frozenset({"asin", "acos", "atanh", "atan", "asinh"})
_CUTS = _TWO_CUTS | {"sqrt", "log", "log1p", "pow", "acosh", "atan2", "loggamma", "primitive"}


def _factors(node: Node) -> Sequence[Node]:
    """The operands that this node vanishes with."""
    if node.op in ("mul", "hypot"):
        return node.args
    if node.op == "select":
        return node.args[1:]
    return node.args[:1] if node.op in KEEP_ZERO or node.op in ("div", "pow", "guard") else ()


def _held_against(site: Node) -> list[Node]:
    """The nodes whose size tells whether this one has cancelled."""
    if site.op == "root":
        system, index = site.data
        return [system.starts[index]]
    terms = [{"log": ONE, "integral": site}.get(site.op) or site.args[0]]
    if site.op in ("add", "sub"):
        terms = [site]
        for term in terms:  # the last few terms of a sum
            terms += term.args if term.op in ("add", "sub", "neg") and len(terms) < 16 else ()
    return terms


def _with_partners(nodes: Sequence[Node], outputs: Sequence[Node]) -> dict[Node, Node]:
    """Each integral with the one that it is only ever added to, or else with itself.

    Half of the line may underflow, as long as the other half does not.
    """
    partners = {node: node for node in nodes if node.op == "integral"}
    uses = Counter([*outputs, *(arg for node in nodes for arg in node.args)])
    for node in nodes:
        if node.op in ("add", "sub") and all(x in partners and uses[x] == 1 for x in node.args):
            partners.update(zip(node.args, node.args[::-1], strict=True))
    return partners


class Hazards:
    """Looks at the nodes outside integrands; inside, such faults spoil the convergence."""

    def __init__(self, program: Program, tape: Tape) -> None:
        abscissas = frozenset(program.abscissas)
        self.tape = tape
        self.nodes = tuple(
            node for node in (*program.inputs, *program.nodes) if abscissas.isdisjoint(node.free)
        )
        index = {node: i for i, node in enumerate(self.nodes)}
        index[ONE] = len(self.nodes)
        products = [(n, *self._nonzero_with(n)) for n in self.nodes if self._nonzero_with(n)]
        self._products = (
            np.array([[index[n] for n in triple] for triple in products], dtype=int)
            .reshape(-1, 3)
            .T
        )
        self.denominators = [node.args[1] for node in program.nodes if node.op == "div"]
        self.denominators += [
            step.divisor
            for step in tape.steps
            if isinstance(step, Combine) and step.divisor is not ONE
        ]
        switches = [step.switch for step in tape.steps if isinstance(step, Select) and step.moving]
        guarded = [node for node in self.denominators + switches if node in index]
        self.sites = [
            n for n in topological(guarded, operands=_factors) if n.op in _CANCELS and n in index
        ]
        in_arrays = [x for x in switches if index_in(x) and x.free.isdisjoint(program.integrals)]
        self._array_sites = [
            x for x in topological(in_arrays, operands=_factors) if x.op in ("add", "sub")
        ]
        groups = [[index[other] for other in _held_against(node)] for node in self.sites]
        self._sites = [index[node] for node in self.sites]
        self._against = [row for group in groups for row in group]
        self._groups = list(itertools.accumulate(map(len, groups), initial=0))[:-1]
        self.cuts = [
            node
            for node in tape.rules
            if _function_of(node)[0] in _CUTS and node.free.isdisjoint(program.integrals)
        ]
        self.roots = [node for node in self.nodes if node.op == "root"]
        self.integrals = _with_partners(self.nodes, program.outputs)

    @staticmethod
    def _nonzero_with(node: Node) -> tuple[Node, ...]:
        if node.op == "mul":
            return node.args
        if node.op in ("div", "pow"):
            return node.args[0], node.args[0]
        return (
            (ONE, ONE)
            if node.op in NEVER_ZERO
            or (node.op in ("constant", "float") and (node.data.real or node.data.imag))
            else ()
        )

    def sizes(self, values: Values, count: int) -> Array:
        """log2 of each node's value by (node, lane), with a last row for the number 1."""
        return np.concatenate([values.sizes(self.nodes, count), np.zeros((1, count))])

    def suspects(
        self,
        evaluator: Evaluator,
        values: Values,
        series: Coefficients,
        count: int,
    ) -> Array:
        """The lanes that need a closer look."""
        arithmetic = evaluator.arithmetic
        sizes = self.sizes(values, count)
        suspect: Any = self._cancelled(evaluator, sizes).any(0) | self._tied(evaluator, values)
        # With every size far from the ends of the range, no product of two can leave it.
        extreme = abs(sizes[sizes > -np.inf]).max() > arithmetic.max_exponent / 2
        if extreme or (sizes[self._products[0]] == -np.inf).any():
            suspect |= (sizes == np.inf).any(0) | self._underflows(arithmetic, sizes).any(0)
        for node in self.cuts:  # compiled code is real, and does not keep arrays
            if node.op == "atan2" or not evaluator.run.compiled:
                suspect |= _on_cut(arithmetic, node, values)
        if arithmetic.native:
            floor = arithmetic.bits - arithmetic.max_exponent
            for node, partner in self.integrals.items():
                masses = evaluator.integrals.masses
                faint = np.maximum(masses.get(node, [0])[0], masses.get(partner, [0])[0]) < floor
                suspect |= np.any(faint) and faint & ~_is_plain_zero(
                    evaluator.program, values.complete, node
                )
            if series.tape.kept:
                table, small = (
                    abs(series.outside(count)),
                    arithmetic.power_of_two(-arithmetic.max_exponent / 2),
                )
                if extreme or np.count_nonzero(table < small) > np.count_nonzero(table == 0):
                    suspect |= self._series_underflows(arithmetic, sizes, table)
        return suspect

    def _underflows(self, arithmetic: Arithmetic, sizes: Array) -> Array:
        zero = sizes == -np.inf
        lost = ~zero & (sizes < -arithmetic.max_exponent)
        node, a, b = self._products
        lost[node] |= zero[node] & ~zero[a] & ~zero[b]
        return lost

    def _cancelled(self, evaluator: Evaluator, sizes: Array) -> Array:
        """By (site, lane), whether it is zero for all that the precision can tell."""
        own = sizes[self._sites]
        against = np.maximum.reduceat(sizes[self._against], self._groups) if self.sites else own
        for row, node in enumerate(self.sites):
            if node.op == "integral":
                against[row] = evaluator.integrals.masses.get(node, [-np.inf])[0]
        return own < against + 4 - evaluator.run.bits

    def _tied(self, evaluator: Evaluator, values: Values) -> Any:
        """By lane, whether an entry of an array is at a tie, to within rounding."""
        tied, log2 = False, evaluator.arithmetic.log2
        for site in self._array_sites:
            own, *terms = (log2(values.complete[x]) for x in (site, *_held_against(site)))
            close = own < reduce(np.maximum, terms) + 4 - evaluator.run.bits
            tied = tied | close.reshape(len(close), -1).any(1)
        return tied

    def _series_underflows(self, arithmetic: Arithmetic, sizes: Array, magnitudes: Array) -> Array:
        """Whether a product of two coefficients, or of one and a value, can leave the range."""
        smallest = arithmetic.log2((magnitudes + (magnitudes == 0)).min(0, initial=1))
        smallest[0] = -np.where(np.isfinite(sizes), abs(sizes), 0).max(0)
        smallest[1:] = np.minimum.accumulate(np.minimum(smallest[1:], 0))
        return (smallest + smallest[::-1]).min(0) < -arithmetic.max_exponent

    def verdict(
        self, evaluator: Evaluator, values: Values, outputs: Sequence[Node], near: bool
    ) -> VerifadError | None:
        """The first fault among the nodes that one point really uses.

        `near` a singular point, in a precision chosen to resolve it, cancellation is no fault.
        """
        arithmetic = evaluator.arithmetic
        sizes = self.sizes(values, 1)
        underflowed = {
            n
            for n, lost in zip(self.nodes, self._underflows(arithmetic, sizes)[:, 0], strict=False)
            if lost
        }
        cancelled = {
            n
            for n, lost in zip(self.sites, self._cancelled(evaluator, sizes)[:, 0], strict=True)
            if lost and not near
        }
        cuts = {node for node in self.cuts if not near or _function_of(node)[0] in _TWO_CUTS}
        live = live_nodes(evaluator, values, outputs)
        slopes = [
            p.y
            for node in live
            if (rule := self.tape.rules.get(node))
            for p in rule.products
            if p.y in values
        ]
        own = set(live)
        for node in live_nodes(evaluator, values, [*outputs, *slopes]):
            if cause := failure(evaluator, values, node):
                branch_point = node not in own and not isinstance(cause, RangeError)
                return SingularPointError(_BRANCH_POINT) if branch_point else cause
            if node in underflowed:
                return RangeError(f"a value underflows in {arithmetic.name}")
            if node in cancelled:
                return SingularPointError(self._cancellation(node, own, values))
            if node in cuts and _on_cut(arithmetic, node, values).any():
                return _cut_fault(node)
        if not near and np.any(self._tied(evaluator, values)):
            return SingularPointError(KINK)
        in_arrays = (node for node in cuts if index_in(node))
        return next(
            (_cut_fault(x) for x in in_arrays if _on_cut(arithmetic, x, values).any()), None
        )

    def _cancellation(self, site: Node, own: set[Node], values: Values) -> str:
        if any(
            site in topological([node.args[0]], operands=_factors)
            for node in own
            if node.op == "select"
        ):
            return KINK
        if any(
            site in topological([node.args[1]], operands=_factors)
            for node in own
            if node.op == "div"
        ):
            return "there is a division by zero"
        return _BRANCH_POINT

    def series_fault(self, evaluator: Evaluator, values: Values) -> VerifadError:
        """Why coefficients are not finite though the values are."""
        arithmetic = evaluator.arithmetic
        for step in self.tape.steps:
            if isinstance(step, Select) and step.moving and (values[step.switch] == 0).any():
                return SingularPointError(KINK)
        operations = (node.data.operation for node in self.tape.rules if node.op == "array")
        if any(isinstance(operation, Eigensystem) for operation in operations):
            return UndefinedError("two eigenvalues cross here, so they have no derivative")
        for node in self.tape.values_needed() + self.denominators:
            if not arithmetic.finite(values[node]).all():
                return SingularPointError(_BRANCH_POINT)
        if any((values[node] == 0).any() for node in self.denominators):
            return SingularPointError(_BRANCH_POINT)
        return RangeError(f"a Taylor coefficient overflows in {arithmetic.name}")


_BRANCH_POINT = "there is a branch point here (a root or a fractional power of zero, say)"


def _function_of(node: Node) -> tuple[str, Any]:
    return node.data if node.op == "mirrored" else (node.op, node.data)


def _cut_fault(node: Node) -> VerifadError:
    name, data = _function_of(node)
    return SingularPointError(f"the point is on the branch cut of {getattr(data, 'name', name)}")


def _on_cut(arithmetic: Arithmetic, node: Node, values: Values) -> Array:
    """By lane, whether the argument lies where the function jumps."""
    (name, data), z = _function_of(node), np.atleast_1d(values[node.args[0]])
    if arithmetic.is_complex(z) == (name == "atan2") or (name == "primitive" and not data.cut):
        return np.zeros(1, dtype=bool)
    if name in ("atan", "asinh"):
        z = z * arithmetic.call("sqrt", z * 0 - 1)
    x = arithmetic.real(z)
    if name == "atan2":
        on_cut = (z == 0) & (arithmetic.real(values[node.args[1]]) < 0)
    elif name in _TWO_CUTS:
        on_cut = (z == x) & (abs(x) > 1)
    else:
        low, high = data.cut if data else (-np.inf, {"log1p": -1, "acosh": 1}.get(name, 0))
        on_cut = (z == x) & (x > low) & (x < high)
    return on_cut.reshape(len(on_cut), -1).any(1)


def _is_plain_zero(program: Program, values: Values, integral: Node) -> Array:
    """By point, whether it is 0 for another reason than underflow: the branches that the
    integrand takes have a factor that is 0, or terms of some size that cancel."""
    arithmetic, axes = values.arithmetic, tuple(range(1, program.ndim))
    zero: dict[Node, Any] = {
        node: values[node] == 0 for node in (*integral.args, ZERO) if node in values
    }
    for node in [*program.integrand(integral), integral]:
        args = [zero.get(arg, np.False_) for arg in node.args]
        if node.op == "select":
            switch = values[node.args[0]]
            zero[node] = np.select([switch < 0, switch > 0], args[1::2], args[2])
        elif node.op == "integral":
            body = np.broadcast_to(zero.get(node.data.body, False), values[node.data.body].shape)
            zero[node] = body.all(1 + node.data.abscissa.data.depth, keepdims=True)
        elif node.op in ("add", "sub") and values[node].ndim:
            sizes = np.broadcast_to(arithmetic.log2(values[node.args[0]]), values[node].shape)
            cancels = (sizes > -arithmetic.max_exponent / 2).any(axes, keepdims=True)
            zero[node] = args[0] & args[1] | cancels & ~values[node].any(axes, keepdims=True)
        elif node.op != "hypot" and _factors(node):
            zero[node] = args[0] | (node.op == "mul" and args[1])
    return zero[integral].ravel()
