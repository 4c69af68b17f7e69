"""The hooks that a plugin may implement. Plugins register under the entry-point group `verifad`."""

from collections.abc import Iterable

import pluggy

from verifad.plugin.backend import Backend
from verifad.plugin.model import Model
from verifad.plugin.section import ReportContext, Section

hookimpl = pluggy.HookimplMarker("verifad")
_hookspec = pluggy.HookspecMarker("verifad")


@_hookspec
def verifad_models() -> Iterable[Model]:
    """The models that this plugin adds."""
    raise NotImplementedError


@_hookspec
def verifad_backends() -> Iterable[Backend]:
    """The backends that this plugin adds."""
    raise NotImplementedError


@_hookspec
def verifad_report_sections(context: ReportContext) -> Iterable[Section]:
    """Sections to add to a report. It is called for every model, so check `context.model`."""
    raise NotImplementedError
