"""Whether the user's code would catch an error that is raised now."""

import dis
from functools import lru_cache
from types import CodeType

from verifad.tracing.loops import frames_of_the_function
from verifad.tracing.recording import current


def may_be_caught() -> bool:
    """If so, a stand-in must raise where its original does, and the error is a branch."""
    state = current()
    if state is None or not state.has_handlers:
        return False
    return any(_is_in_try(frame.f_code, frame.f_lasti) for frame in frames_of_the_function())


@lru_cache(maxsize=1024)
def _is_in_try(code: CodeType, place: int) -> bool:
    """A `with` or a `finally` passes the error on, to the handler around its own."""
    entries = dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    steps = list(dis.get_instructions(code))
    while entry := next((x for x in entries if x.start <= place < x.end), None):
        following = [x.opname for x in steps if x.offset >= entry.target]
        if following[0] == "PUSH_EXC_INFO" and _catches(following[1:]):
            return True
        place = entry.target
    return False


def _catches(handler: list[str]) -> bool:
    if handler[0] == "POP_TOP":  # a bare `except`
        return True
    loads = ("LOAD_", "BUILD_TUPLE", "EXTENDED_ARG")
    return next(name for name in handler if not name.startswith(loads)) == "CHECK_EXC_MATCH"
