"""The formulas that are sampled to lay a sum out."""

from collections.abc import Sequence

from verifad.constructs.sums import peaks
from verifad.constructs.sums.harmonics import Harmonics, oscillates, rates
from verifad.constructs.sums.samples import Formulas
from verifad.constructs.sums.whole import steadied
from verifad.expression.arrays import WHOLE_ARRAY
from verifad.expression.graph import HALF, ZERO, Node, make, topological, variable
from verifad.expression.substitution import rewritten, substitute


def parameters_of(term: Node, n: Node) -> tuple[Node, ...]:
    """The variables that the term is made of, and the scalars that take more than a formula."""

    def is_parameter(x: Node) -> bool:
        is_compound = x.construct or x.op in ("variable", "inverse", *WHOLE_ARRAY)
        return bool(is_compound) and not any(v is n or v.is_index for v in x.free)

    nodes = topological([term], operands=lambda x: () if is_parameter(x) else x.args)
    return tuple(filter(is_parameter, nodes))


def sampled(
    found: Harmonics, term: Node, n: Node, parameters: Sequence[Node], depth: int
) -> list[Formulas]:
    """In the order of the fields of `Samplers`.

    Each parameter is two variables in them, of which the second never moves.
    """
    names, fixed = ([variable("parameter") for _ in parameters] for _ in range(2))
    named = dict(zip(parameters, names, strict=True))
    plain = rewritten([found.mean, *found.amplitudes], named)
    frequencies = rewritten(found.frequencies, named)
    still = substitute(frequencies, dict(zip(names, fixed, strict=True)))
    # A derivative by a frequency brings a factor n, which the exponential stands for.
    parts = plain[:1] + [
        x if own is other else x * make("exp", n * (own - other))
        for x, own, other in zip(plain[1:], frequencies, still, strict=True)
    ]
    # The floor tells a sum inside the term that its neighbour's index is whole.
    written = [ZERO, *rewritten([term], named)]
    whole = substitute([steadied(x, n) for x in written + parts], {n: make("floor", n + HALF)})
    signals = peaks.signals(plain, n, depth)
    if ZERO in frequencies:  # Then only sizes count, which the waves' extremes give.
        signals = [x for x in signals if not oscillates(x, n)]
    groups = whole[2:], parts, whole[:2], signals, rates(plain, n), frequencies
    return [Formulas(roots, n, names + fixed) for roots in groups]
