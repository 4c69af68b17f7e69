"""Change a rule so that its nodes see the features that a survey has found."""

import math
from typing import NamedTuple

import numpy as np

from verifad.arithmetic import Array
from verifad.quadrature.features import Features
from verifad.quadrature.rules import Rule, sorted_nodes

MOST_CUTS = 100
_NODES_PER_PIECE = 200  # about what a cut costs; up to that, a finer step is as good
_NODES_PER_WIDTH = 2
_MARGIN = 2.0  # in the logarithm of the distance from an end, by which nodes reach past a feature
_FIRST_STEP, _FIRST_REACH = 2.0**-3, 45.0  # after a cut
_SAME = 2.0**-46  # relative distance at which two places are one


class Demand(NamedTuple):
    rule: Rule
    reach: list[float]
    """Logarithms of distances from an end, as in `Rule.log_gap`, that its nodes must span."""


def unresolved(rule: Rule, features: Features) -> Features:
    """One of each, without singular points that are cuts already or may be removable."""
    places, widths = list[float](), list[float]()
    for place, width in sorted(zip(*features, strict=True)):
        is_cut = width < 0 or (
            width == 0 and any(abs(place - cut) <= _SAME * place for cut in rule.cuts)
        )
        if not is_cut and not (
            places and place - places[-1] <= 2 * min(width, widths[-1]) + _SAME * place
        ):
            places.append(place)
            widths.append(width)
    return Features(np.array(places), np.array(widths))


def seeing(rule: Rule, features: Features) -> Demand:
    """Reach out to what lies past the nodes. Then refine the step if that is cheaper than cuts."""
    nodes, (places, widths) = sorted_nodes(rule), features
    first = nodes[1] if rule.folded else nodes[0]
    outside = (places < first) | (places > nodes[-1])
    room = places if rule.infinite else np.minimum(places, 1 - places)
    if (broad := outside & (widths > room / 20)).any():
        return _reaching(rule, places[broad])
    spacing = np.diff(nodes)[np.clip(np.searchsorted(nodes, places) - 1, 0, len(nodes) - 2)]
    factor = float((_NODES_PER_WIDTH * spacing / widths).max())
    if not outside.any() and rule.size * (factor - 1) < _NODES_PER_PIECE * len(places):
        return Demand(rule.finer(min(max(factor, 1.5), 4)), [])
    return _cut(rule, features)


def _reaching(rule: Rule, places: Array) -> Demand:
    if rule.folded and places.min() < sorted_nodes(rule)[1]:
        rule = Rule.probe(True)._replace(step=0.25)
    if rule.is_gauss:
        rule = Rule.probe(False)
    if rule.on_half_line:
        gaps = np.log(places)
    else:  # as shares of the first piece or the last
        first, last = (rule.cuts or (1.0,))[0], (rule.cuts or (0.0,))[-1]
        past = np.log(places / last) if rule.infinite else np.log((1 - last) / (1 - places))
        gaps = np.where(places < first / 2, np.log(places / first), past)
    reach = [gaps.min() - _MARGIN, gaps.max() + _MARGIN]
    if rule.on_half_line and not rule.folded and reach[1] > rule.shift + rule.knee:
        rule = rule.centred(rule.shift, min(reach[1] - rule.shift, 60))
    return _spanning(rule, reach)


def _cut(rule: Rule, features: Features) -> Demand:
    cuts = list(rule.cuts)
    for width, place in sorted(zip(features.widths, features.places, strict=True)):
        if all(abs(place - cut) > 4 * width + _SAME * place for cut in cuts):
            cuts.append(float(place))
    longest = max(cuts) if rule.infinite else 1
    gap = math.log(longest / max(features.widths.min(), _SAME * features.places.min())) + _MARGIN
    knee = float(math.ceil(max(gap, rule.knee if rule.cuts else 0)))
    step = (
        rule.finer(1 if len(cuts) > len(rule.cuts) or knee > rule.knee else 1.5).step
        if rule.cuts
        else _FIRST_STEP
    )
    better = Rule(rule.infinite, 0, 0, step, knee=knee, cuts=tuple(sorted(cuts)))
    return Demand(_spanning(better, [-_FIRST_REACH, _FIRST_REACH]).rule, [-gap, gap])


def _spanning(rule: Rule, reach: list[float]) -> Demand:
    ends = [rule.low, rule.high, *map(rule.position_of, reach)]
    return Demand(rule._replace(low=min(ends), high=max(ends)), reach)
