"""Turn a graph into the instructions that compute one Taylor order from the earlier ones."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from verifad.expression.construct import Construct
from verifad.expression.gradient import inverse
from verifad.expression.graph import MINUS_ONE, ONE, ZERO, Node, topological
from verifad.series import recurrences
from verifad.series.recurrences import Delegated, Implicit, Recurrence, Rule, Termwise

UNBOUNDED = 2**30
_POLYNOMIAL = 16  # a degree that grows past this is taken to be unbounded


class Signed(NamedTuple):
    """Plus or minus a row. Nodes that differ by a sign or a constant share one row."""

    sign: int
    row: int


class Convolution(NamedTuple):
    row: int
    x: int
    y: int
    weighted: bool


class Combine(NamedTuple):
    """row = sum of factor * other row, over the divisor. With no terms it clears the row."""

    row: int
    terms: tuple[tuple[Node, int], ...]
    divisor: Node = ONE


class Select(NamedTuple):
    row: int
    switch: Node
    moving: bool
    branches: tuple[Signed | None, ...]


class Integrate(NamedTuple):
    row: int
    abscissa: Any
    source: int


class Apply(NamedTuple):
    """An operation on whole arrays, which keeps the earlier coefficients itself."""

    row: int
    node: Node
    sources: tuple[Signed | None, ...]


class Delegate(NamedTuple):
    row: int
    rule: Delegated
    sources: tuple[Signed | None, ...]


class Correct(NamedTuple):
    """The unknowns of a large system: J^-1 times the sources."""

    rows: tuple[int, ...]
    system: Implicit
    sources: tuple[Signed | None, ...]


class Tape:
    """For each order, first all `convolutions`, then the `steps` in turn.

    A solve becomes: clear the unknowns, run the equations, set the unknowns to -J^-1 times the
    residuals, and run again whatever depends on them. Only the cheap linear steps are repeated.
    With `given`, the solves' series come from outside instead.
    """

    def __init__(
        self, outputs: Sequence[Node], seeds: Sequence[Node], order: int, given: bool = False
    ) -> None:
        self._seeds, self._order, self.given = frozenset(seeds), order, given
        self.outputs = tuple(outputs)
        self._parts: dict[tuple[Node, ...], Tape] = {}
        self.systems: dict[Construct, Implicit] = {}
        self.rules: dict[Node, Rule | None] = {}
        self.complete_from: float = math.inf
        """From this order on the tape is the same."""
        self._discover(outputs, order)
        self.owners: list[Node] = []
        """For each row, a node with its shape."""
        self.rows: dict[Node, Signed] = {}
        self._combines: dict[Node, Combine] = {}
        self.convolutions: list[Convolution] = []
        self._assign_rows()
        self.integrals = [n for n in self.rules if n.construct and self._summand(n)]
        recorded = [*outputs, *(node.data.body for node in self.integrals)]
        self.kept = {self.rows[node].row for node in recorded if node in self.rows}
        self.kept |= {
            row for convolution in self.convolutions for row in (convolution.x, convolution.y)
        }
        """The rows whose coefficients are stored for all orders."""
        self.steps: list[Any] = []
        # These keep their coefficients too, so they must see the final ones.
        keeping = [x for x in self.rules if x.op == "array" and not x.data.operation.is_linear]
        keeping += [x for x, rule in self.rules.items() if isinstance(rule, Delegated)]
        self._emit([*recorded, *keeping, *(self.owners[row] for row in sorted(self.kept))], set())

    def part(self, nodes: tuple[Node, ...]) -> "Tape":
        """A tape for these nodes alone, which takes the solves' series as given."""
        if nodes not in self._parts:
            self._parts[nodes] = Tape(nodes, list(self._seeds), self._order, given=True)
        return self._parts[nodes]

    def is_given(self, node: Node) -> bool:
        """Whether it is an unknown whose series comes from outside."""
        return self.given and node.construct in self.systems

    def degrees(self) -> list[int]:
        """By row, an order past which its coefficients are zero."""
        degrees, before = [0] * len(self.owners), None
        for node, (_, row) in self.rows.items():
            if node.op == "variable":
                degrees[row] = 1
            elif self.is_given(node):
                degrees[row] = UNBOUNDED
        while degrees != before:
            before = list(degrees)
            for row, x, y, _ in self.convolutions:
                both = degrees[x] and degrees[y] and degrees[x] + degrees[y]
                degrees[row] = both if both < _POLYNOMIAL else UNBOUNDED
            for step in self.steps:
                degrees[step.row] = max(
                    degrees[step.row],
                    *map(degrees.__getitem__, _sources(step)),
                    isinstance(step, Select),
                )
        return degrees

    def values_needed(self) -> list[Node]:
        nodes = list(self.rules)
        for step in self.steps:
            if isinstance(step, Combine):
                nodes += [step.divisor, *(factor for factor, _ in step.terms)]
        return nodes

    def _moves(self, node: Node) -> bool:
        return not self._seeds.isdisjoint(node.free)

    def _summand(self, node: Node) -> Node | None:
        rule = self.rules[node]
        return rule.body if isinstance(rule, Termwise) else None

    def _discover(self, outputs: Sequence[Node], order: int) -> None:
        """A derivative is needed to one order less than its function, which ends endless chains."""
        level = list(outputs)
        for depth in range(1, order + 1):
            stack, level = level, []
            while stack:
                node = stack.pop()
                if node in self.rules or not self._moves(node):
                    continue
                rule = self.systems.get(node.construct) or recurrences.taylor_step(
                    node, self._moves
                )
                self.rules[node] = rule
                if isinstance(rule, Implicit) and node.construct not in self.systems:
                    self.systems[node.construct] = rule
                    stack += rule.unknowns
                    if not self.given:
                        stack += rule.residuals
                stack += self._same_order(node)
                if isinstance(rule, Recurrence):
                    level += [product.y for product in rule.products if self._moves(product.x)]
            if not level:
                self.complete_from = depth
                break

    def _same_order(self, node: Node) -> Sequence[Node]:
        """The operands whose coefficient k enters this node's coefficient k."""
        rule = self.rules.get(node)
        operands: Iterable[Node] = node.args
        if isinstance(rule, Recurrence):
            operands = (operand for _, operand in rule.linear)
        elif isinstance(rule, Termwise):
            operands = [rule.body]
        elif isinstance(rule, Implicit):
            operands = () if self.given else rule.parameters
        elif node.op == "select":
            operands = node.args[1:]
        return [operand for operand in operands if self._moves(operand)]

    def _new_row(self, owner: Node) -> int:
        self.owners.append(owner)
        return len(self.owners) - 1

    def _assign_rows(self) -> None:
        products = {}
        for node in topological(self.rules, operands=self._same_order):
            rule = self.rules[node]
            if isinstance(rule, Recurrence):
                linear = [(factor, self.rows[x]) for factor, x in rule.linear if x in self.rows]
                products[node] = [
                    p for p in rule.products if p.x in self.rules and p.y in self.rules
                ]
                if len(linear) == 1 and not products[node] and rule.divisor is ONE:
                    [(factor, (sign, row))] = linear
                    if factor in (ONE, MINUS_ONE):
                        self.rows[node] = Signed(sign if factor is ONE else -sign, row)
                        del products[node]
                        continue
            sign = self.rows[summand].sign if (summand := self._summand(node)) else 1
            self.rows[node] = Signed(sign, self._new_row(node))
        shared: dict[tuple[int, int, bool], int] = {}
        for node, own in products.items():
            rule = self.rules[node]
            assert isinstance(rule, Recurrence)
            terms = [(factor, self.rows[x]) for factor, x in rule.linear if x in self.rows]
            for product in own:
                x, y = self.rows[product.x], self.rows[product.y]
                if (key := (x.row, y.row, product.weighted)) not in shared:
                    shared[key] = self._new_row(node)
                    self.convolutions.append(Convolution(shared[key], *key))
                terms.append((ONE, Signed(product.sign * x.sign * y.sign, shared[key])))
            self._combines[node] = Combine(self.rows[node].row, _merged(terms), rule.divisor)

    def _emit(self, targets: Sequence[Node], done: set[Node]) -> list[Node]:
        """Append the steps that bring the targets up to date, and say which nodes those were."""
        added: list[Node] = []
        for node in topological([t for t in targets if t in self.rules], done, self._same_order):
            if node in done:
                continue
            fresh: Sequence[Node] = [node]
            rule = self.rules[node]
            if node in self._combines:
                self.steps.append(self._combines[node])
            elif isinstance(rule, Termwise):
                source = self.rows[rule.body].row
                self.steps.append(Integrate(self.rows[node].row, rule.abscissa, source))
            elif node.op == "array":
                sources = tuple(map(self.rows.get, node.args))
                self.steps.append(Apply(self.rows[node].row, node, sources))
            elif isinstance(rule, Delegated):
                sources = tuple(map(self.rows.get, node.args))
                self.steps.append(Delegate(self.rows[node].row, rule, sources))
            elif node.op == "select":
                branches = tuple(self.rows.get(branch) for branch in node.args[1:])
                self.steps.append(
                    Select(self.rows[node].row, node.args[0], self._moves(node.args[0]), branches)
                )
            elif isinstance(rule, Implicit) and not self.given:
                fresh = self._emit_solve(rule, done)
            done.update(fresh)
            added += fresh
        return added

    def _emit_solve(self, system: Implicit, done: set[Node]) -> Sequence[Node]:
        self.steps += [Combine(self.rows[root].row, ()) for root in system.unknowns]
        done.update(system.unknowns)
        done.difference_update(self._emit(system.residuals, done))
        residuals = [self.rows.get(residual) for residual in system.residuals]
        # The residuals are read before any unknown is written, as one may share an unknown's row.
        copies = []
        for root, signed in zip(system.unknowns, residuals, strict=True):
            copies.append(Signed(-signed.sign, self._new_row(root)) if signed else None)
            if signed:
                self.steps.append(Combine(len(self.owners) - 1, ((ONE, signed.row),)))
        if not system.jacobian:
            rows = tuple(self.rows[root].row for root in system.unknowns)
            self.steps.append(Correct(rows, system, tuple(copies)))
            return system.unknowns
        for root, entries in zip(system.unknowns, inverse(system.jacobian), strict=True):
            terms = [(entry, copy) for entry, copy in zip(entries, copies, strict=True) if copy]
            self.steps.append(Combine(self.rows[root].row, _merged(terms)))
        return system.unknowns


def _sources(step: Combine | Select | Integrate) -> list[int]:
    if isinstance(step, Select):
        return [branch.row for branch in step.branches if branch]
    return [step.source] if isinstance(step, Integrate) else [row for _, row in step.terms]


def _merged(terms: Sequence[tuple[Node, Signed]]) -> tuple[tuple[Node, int], ...]:
    factors: dict[int, Node] = {}
    for factor, (sign, row) in terms:
        before = factors.get(row, ZERO)
        factors[row] = before + factor if sign > 0 else before - factor
    return tuple((factor, row) for row, factor in factors.items())
