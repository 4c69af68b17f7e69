"""Find what is too narrow for a rule, or lies beyond its ends, by branch and bound.

A feature is a maximum of a signal (see expression/signals.py) that stands well above the signal at
the nodes around it. Bounds on each stretch between nodes rule that out, or else the stretch is
divided until a sample shows it.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from verifad.arithmetic import Array
from verifad.quadrature.rules import Rule, sorted_nodes

# A Gaussian that falls by this much to the nodes around it is still seen at most of its height.
_PROMINENCE = 2.0
_STRIDE = 2  # a rule is judged by every other node, and so are its features
# log u past the last node, in steps that grow slowly enough for a power to look flat.
_BEYOND = 2 * (1.6 ** np.arange(1, 14) - 1)
_NEAREST, _FARTHEST, _NEAREST_TO_ONE = 1e-300, 1e150, 2.0**-50
_PARTS, _ROUNDS, _MOST_STRETCHES = 16, 40, 20_000
_RESOLUTION = 2.0**-50


class Kinds(NamedTuple):
    """By signal."""

    is_distance: Array
    may_cancel: Array
    is_periodic: Array


class Signals(Protocol):
    kinds: Kinds

    def highest(self, low: Array, high: Array) -> list[Array]:
        """For each signal, an upper bound by (lane, stretch)."""

    def in_groups(self, low: Array, high: Array) -> list[tuple[Array, Array]] | None:
        """Both bounds over groups of lanes, if there are enough for that to save time."""

    def bounds(self, signal: Array, lanes: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """Both bounds by (row, stretch), for each row's own signal and lane."""

    def is_negligible(self, lanes: Array, low: Array, high: Array) -> Array:
        """Whether the integrands are, on each lane's stretch."""


class Features(NamedTuple):
    places: Array
    widths: Array
    """0 for a singular point, and -1 if that may be removable; NaN for what is narrower than
    float64 can locate."""


class _Stretches(NamedTuple):
    signal: Array
    lane: Array
    low: Array
    high: Array
    level: Array
    """The height that a feature must exceed."""
    vain: Array
    """How often dividing it has not made the bounds any better."""

    def take(self, which: Array) -> "_Stretches":
        return _Stretches(*(field[which] for field in self))


def divided(low: Array, high: Array, parts: int = _PARTS) -> Array:
    """Points by (stretch, point): evenly spaced, or evenly in the logarithm if that differs."""
    shares, low, high = np.linspace(0, 1, parts + 1), low[:, None], high[:, None]
    start = np.where(low > 0, low, high * 2.0**-120)
    geometric = np.exp(np.log(start) * (1 - shares) + np.log(high) * shares)
    points = np.where(high > 4 * low, geometric, low + (high - low) * shares)
    points[:, :1], points[:, -1:] = low, high
    return points


@lru_cache(maxsize=64)
def _grid(rule: Rule) -> tuple[Array, Callable[[Array], Array]]:
    """Points over the whole range, and what to add to a signal there.

    Past the nodes that is half the logarithm of the distance from the end, which makes a maximum
    of any scale that a signal has there.
    """
    nodes = sorted_nodes(rule)
    nodes = nodes[
        (nodes > _NEAREST) & (nodes < (_FARTHEST if rule.infinite else 1 - _NEAREST_TO_ONE))
    ]
    first, last = (nodes[0], nodes[-1]) if nodes.size else (0.5, 0.5)
    if rule.infinite:
        above = np.minimum(last * np.exp(np.minimum(_BEYOND, 600)), _FARTHEST)
    else:
        above = 1 - np.maximum((1 - last) * np.exp(-_BEYOND), _NEAREST_TO_ONE)
    below = np.maximum(first * np.exp(-_BEYOND), _NEAREST)

    def lift(u: Array) -> Array:
        far = np.maximum(u / last, 1) if rule.infinite else np.minimum((1 - u) / (1 - last), 1)
        return np.log(np.minimum(u / first, 1) * far) / 2

    return np.unique(np.concatenate([below, nodes[::_STRIDE], [last], above])), lift


@lru_cache(maxsize=64)
def _first_look(rule: Rule) -> tuple[Array, Array, Array]:
    """The grid's points and then its stretches, as columns; and what to add to them."""
    points, lift = _grid(rule)
    low, high = np.r_[points, points[1:-2]], np.r_[points, points[2:-1]]
    lifts = np.maximum(lift(low), lift(high))
    lifts[: len(points)] += _PROMINENCE
    return low[None], high[None], lifts


def find(rule: Rule, signals: Signals) -> Features:
    (points, lift), (low, high, lifts) = _grid(rule), _first_look(rule)
    found, suspects, count = [Features(np.zeros(0), np.zeros(0))], [], len(points)

    def prominent(least: Array, most: Array) -> Array:
        at, over = np.atleast_2d(least + lifts)[:, :count], np.atleast_2d(most + lifts)[:, count:]
        return over > np.maximum(at[:, :-3], at[:, 3:])

    if (groups := signals.in_groups(low, high)) and not any(prominent(*x).any() for x in groups):
        return found[0]
    for number, heights in enumerate(signals.highest(low, high)):
        if (cells := prominent(heights, heights)).any():
            lane, cell = cells.nonzero()
            suspects.append([np.full(len(cell), number), lane, cell])
    if not suspects:
        return found[0]
    signal, lane, cell = np.hstack(suspects)
    unset = np.full(len(cell), np.nan)
    open_ = _Stretches(signal, lane, points[cell], points[cell + 3], unset, np.zeros(len(cell)))
    for _ in range(_ROUNDS):
        if not len((open_ := _worth_a_look(open_, signals)).low):
            break
        open_, features = _look_closer(open_, signals, lift)
        found.append(features)
    return Features(*map(np.concatenate, zip(*found, strict=True)))


def _worth_a_look(open_: _Stretches, signals: Signals) -> _Stretches:
    """A periodic signal has features without end, so it counts only where the integrands do."""
    keep = np.ones(len(open_.low), dtype=bool)
    if (periodic := signals.kinds.is_periodic[open_.signal]).any():
        some = open_.take(periodic)
        keep[periodic] = ~signals.is_negligible(some.lane, some.low, some.high)
    return open_.take(
        np.flatnonzero(keep)[np.argsort(open_.vain[keep], kind="stable")[:_MOST_STRETCHES]]
    )


def _look_closer(
    open_: _Stretches, signals: Signals, lift: Callable[[Array], Array]
) -> tuple[_Stretches, Features]:
    """Divide each stretch. Close in on a sample above its level, or else keep the parts in which
    one may hide."""
    points, rows = divided(open_.low, open_.high), np.arange(len(open_.low))
    low, high = np.hstack([points, points[:, :-1]]), np.hstack([points, points[:, 1:]])
    lifts = np.maximum(lift(low), lift(high))
    least, most = (x + lifts for x in signals.bounds(open_.signal, open_.lane, low, high))
    around = np.maximum(most[:, 0], most[:, _PARTS]) + _PROMINENCE
    open_ = open_._replace(level=np.where(np.isnan(open_.level), around, open_.level))
    samples = np.fmax(least[:, : _PARTS + 1], -np.inf)
    top = samples.argmax(1)
    before, after = np.maximum(top - 1, 0), np.minimum(top + 1, _PARTS)
    seen = samples[rows, top] > open_.level
    drop = samples[rows, top] - np.minimum(samples[rows, before], samples[rows, after])
    spacing = (points[rows, after] - points[rows, before]) / 2
    finest = spacing < _RESOLUTION * points[rows, top]
    # Where rounding blurs a distance, it may well be 0. Any other signal is followed uphill for
    # as long as its slope shows through the blur.
    is_distance, blur = signals.kinds.is_distance[open_.signal], most - least
    blurred = blur[rows, top] > np.where(is_distance, 1, np.maximum(drop / 4, 1))
    done = seen & ((drop < 1) | finest | blurred)
    widths = spacing / np.sqrt(np.clip(drop, 1 / _PARTS, 1))  # as for a Gaussian
    widths[(spacing < _PARTS * _RESOLUTION * points[rows, top]) & ~(drop < 1)] = np.nan
    singular = is_distance & (finest | blurred)
    widths = np.where(singular, np.where(signals.kinds.may_cancel[open_.signal], -1, 0), widths)
    closer = open_._replace(low=points[rows, before], high=points[rows, after]).take(seen & ~done)

    hiding = (most[:, _PARTS + 1 :] > open_.level[:, None]) & ~(seen | finest)[:, None]
    vain = open_.vain + (hiding.sum(1) > _PARTS / 2)
    row, part = (hiding & (vain < 2)[:, None]).nonzero()
    parts = (
        open_._replace(vain=vain)
        .take(row)
        ._replace(low=points[row, part], high=points[row, part + 1])
    )
    following = _Stretches(*map(np.concatenate, zip(closer, parts, strict=True)))
    return following, Features(points[rows, top][done], widths[done])
