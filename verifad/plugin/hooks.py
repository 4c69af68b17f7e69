"""The hooks that a plugin may implement. Plugins register under the entry-point group `verifad`."""

from collections.abc import Iterable

import pluggy

from verifad.plugin.backend import Backend
from verifad.plugin.model import Model
from verifad.plugin.section import ReportContext, Section


# A subclass, since pluggy's marker has no room for a docstring of its own.
class _HookMarker(pluggy.HookimplMarker):  # type: ignore[misc]
    """The decorator `vf.hookimpl`, which marks a function of a plugin as a hook.

    A plugin is a module that its package lists under the entry-point group "verifad". A hook is a
    function in it that verifad calls. Its name says which it is:

    - ``verifad_models()`` returns a list of `Model`.
    - ``verifad_backends()`` returns a list of `Backend`.
    - ``verifad_report_sections(context)`` gets a `ReportContext`, and returns a list of `Section`.

    A hook that is misspelt or not marked is never called, and `verifad list` says so. The command
    `verifad new NAME` writes a whole plugin to start from.

    Parameters
    ----------
    function : callable
        The hook. The options of pluggy's marker work too, as in ``@vf.hookimpl(specname=...)``.

    Returns
    -------
    callable
        The same function, which can still be called directly.

    Examples
    --------
    >>> import verifad as vf
    >>> @vf.hookimpl
    ... def verifad_models():
    ...     return [vf.Model("square", lambda x=1: x**2, wrt="x")]
    >>> [model.name for model in verifad_models()]
    ['square']
    """


hookimpl = _HookMarker("verifad")
_hookspec = pluggy.HookspecMarker("verifad")


@_hookspec
def verifad_models() -> Iterable[Model]:
    """Add models, which `vf.model` and the commands then know by name.

    It is called once, when the plugins are loaded. Of two models with one name the first is kept,
    and the built-in ones come first.

    Returns
    -------
    iterable of Model
        The plugin's models.

    Examples
    --------
    >>> import verifad as vf
    >>> @vf.hookimpl
    ... def verifad_models():
    ...     return [vf.Model("square", lambda x=1: x**2, wrt="x")]
    >>> verifad_models()[0](x=3)
    9.0
    """
    raise NotImplementedError


@_hookspec
def verifad_backends() -> Iterable[Backend]:
    """Add backends, which calls and commands then know by name.

    It is called once, when the plugins are loaded. Of two backends with one name the first is kept,
    and the built-in ones come first.

    Returns
    -------
    iterable of Backend
        The plugin's backends, as instances.

    Examples
    --------
    >>> import verifad as vf
    >>> class Relay(vf.Backend):
    ...     name = "relay"
    ...     def expand(self, problem):
    ...         return vf.Expansion(problem.taylor())
    >>> @vf.hookimpl
    ... def verifad_backends():
    ...     return [Relay()]
    >>> [backend.name for backend in verifad_backends()]
    ['relay']
    """
    raise NotImplementedError


@_hookspec
def verifad_report_sections(context: ReportContext) -> Iterable[Section]:
    """Add sections to a report.

    It is called for the report of every model, so look at `context.model` first. If it raises, the
    report is still written, and says that these sections are missing.

    Parameters
    ----------
    context : ReportContext
        The model, and what the report has found.

    Returns
    -------
    iterable of Section
        The sections; none for a model that the plugin has nothing to say about.

    Examples
    --------
    >>> import verifad as vf
    >>> @vf.hookimpl
    ... def verifad_report_sections(context):
    ...     return [vf.Section("Note", ["A parabola."])] if context.model.name == "square" else []
    >>> cube = vf.Model("cube", lambda x=1: x**3)
    >>> verifad_report_sections(vf.ReportContext(cube, 4, None, [], {}))
    []
    """
    raise NotImplementedError
