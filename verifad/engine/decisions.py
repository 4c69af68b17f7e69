"""Decide a comparison of constants as the mathematics does, not as float64 would."""

from typing import Any
from weakref import WeakKeyDictionary

from verifad.arithmetic.ambient import isolated
from verifad.arithmetic.exact import exact
from verifad.engine.accuracy import Confirmation
from verifad.engine.plan import Graph
from verifad.engine.request import Request
from verifad.errors import UndefinedError
from verifad.expression.graph import Node, rational

_SIGN_BITS = 8
_known: WeakKeyDictionary[Node, Any] = WeakKeyDictionary()


@isolated
def value_of(switch: Node) -> Any:
    """With the right sign; 0 if it stays noise however far the precision is raised."""
    if (value := rational(switch)) is not None:
        return value
    if switch not in _known:
        request = Request(Graph({}, (switch,)), {}, {}, 0)
        number = Confirmation(request, _SIGN_BITS).run().values[0, 0, 0]
        if number.imag:
            raise UndefinedError("complex values cannot be compared")
        _known[switch] = exact(number.real)
    return _known[switch]
