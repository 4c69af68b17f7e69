"""An integral whose integrand has branches, as a sum over the pieces between their switches.

Each piece keeps one branch, so it is smooth up to its ends. Those move with the inputs, which gives
the terms that a kink or a step adds to the derivatives.
"""

from collections.abc import Sequence
from functools import partial

from verifad.constructs.integrals.integral import Integral, integral
from verifad.constructs.integrals.switches import Switches
from verifad.expression.arrays import index_in
from verifad.expression.graph import HALF, ONE, ZERO, Abscissa, Node, make, topological
from verifad.expression.identity import vanishing
from verifad.expression.substitution import substitute


def switches_in(bodies: Sequence[Node], t: Node) -> list[Node]:
    """The formulas in `t` whose signs decide branches.

    An inner integral that is in pieces has a kink where one of its switches passes an end.
    """
    inner: set[Node] = set()

    def operands(node: Node) -> Sequence[Node]:
        if t not in node.free:
            return ()
        if node.construct and not isinstance(node.construct, Switches):
            inner.update(node.construct.variables)
            return node.construct.written(node)
        return node.args

    found = []
    for node in topological(bodies, operands=operands):
        if node.op == "select" and not _is_settled(node.args[0]):
            found.append(node.args[0])
        elif node.op == "census" and node.data[1] == "margin":
            found += node.construct.at_ends()
    found = [
        x
        for x in dict.fromkeys(found)
        if t in x.free and inner.isdisjoint(x.free) and not index_in(x)
    ]
    return [x for x, is_zero in zip(found, vanishing(found, {}), strict=True) if not is_zero]


def _is_settled(switch: Node) -> bool:
    return any(node.op in ("census", "side") for node in (switch, *switch.args[:1]))


def in_pieces(bodies: Sequence[Node], t: Node, span: Integral) -> list[Node]:
    """The integrals of `bodies` over `t`. `span` has the range, and an abscissa whose depth and
    the next are free."""
    found, whole = switches_in(bodies, t), span.abscissa.data
    formulas, numbers = _distinct(found)
    of = Switches(t, formulas, span.start, span.end, whole.infinite)
    piece = make("variable", data=Abscissa(whole.depth, False, object(), counts=True))

    def over(index: Node, start: Node, end: Node, infinite: bool) -> list[Node]:
        u = make("variable", data=Abscissa(whole.depth + 1, infinite, whole.source, is_piece=True))
        part = Integral(u, ZERO, start, end)
        selects = {
            switch: partial(_on_side, of.node(index, "last" if infinite else "sign", number), sign)
            for switch, (number, sign) in zip(found, numbers, strict=True)
        }
        mapped = substitute(bodies, {t: part.variable}, selects)
        return [integral(Integral(u, body, start, end)) * part.width for body in mapped]

    count, margin, real = of.node(ZERO, "count"), of.node(ZERO, "margin"), of.node(piece, "real")
    terms = over(piece, of.node(piece, "place", 0), of.node(piece, "place", 1), infinite=False)
    totals = [
        integral(Integral(piece, make("select", real, ZERO, x, x), ZERO, count)) for x in terms
    ]
    if whole.infinite:
        tails = over(ZERO, of.node(ZERO, "far"), span.end, infinite=True)
        totals = [total + tail for total, tail in zip(totals, tails, strict=True)]
    # The margin is 0 where pieces are about to appear or vanish, which is a tie like any other.
    return [make("select", margin, x, x, x) + margin * ZERO for x in totals]


def _distinct(switches: list[Node]) -> tuple[tuple[Node, ...], list[tuple[int, Node]]]:
    """One of each up to the sign; and for each switch, which one and with which sign."""
    formulas: list[Node] = []
    numbers = []
    for switch in switches:
        alike = vanishing([x for f in formulas for x in (switch - f, switch + f)], {})
        number, opposite = divmod([*alike, True].index(True), 2)
        if number == len(formulas):
            formulas.append(switch)
        numbers.append((number, -ONE if opposite else ONE))
    return tuple(formulas), numbers


def _on_side(own: Node, sign: Node, switch: Node, below: Node, tie: Node, above: Node) -> Node:
    """A select on the piece's own sign. Its switches are off by a half, so none is ever tied."""
    side = make("side", own * sign, switch)
    if tie is not above:
        above = make("select", side - HALF, tie, above, above) if tie is not below else above
    offset = side - HALF if tie is below else side + HALF
    return make("select", offset, below, above, above)
