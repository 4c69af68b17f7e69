"""Find the plugins, and keep going when one of them is broken."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Generic, TypeVar

import pluggy

from verifad.errors import InputError, VerifadError
from verifad.plugin import hooks
from verifad.plugin.backend import Backend
from verifad.plugin.model import Model
from verifad.plugin.section import ReportContext, Section

Item = TypeVar("Item", Model, Backend)
_HOOKS = [name for name in vars(hooks) if name.startswith("verifad_")]


@dataclass(frozen=True)
class Entry(Generic[Item]):
    item: Item
    plugin: str


class Registry:
    def __init__(self, plugins: Iterable[EntryPoint] = ()) -> None:
        self.problems: list[str] = []
        """What is wrong with the plugins, one line each."""
        self.models: dict[str, Entry[Model]] = {}
        self.backends: dict[str, Entry[Backend]] = {}
        self._manager = pluggy.PluginManager("verifad")
        self._manager.add_hookspecs(hooks)
        # verifad's own come first, so that no other plugin can take one of their names.
        for entry in sorted(
            plugins, key=lambda e: (not e.dist or e.dist.name != "verifad", e.name, e.value)
        ):
            origin = (
                f"{entry.value} ({entry.dist.name} {entry.dist.version})"
                if entry.dist
                else entry.value
            )
            try:
                plugin = entry.load()
            except (Exception, SystemExit) as error:
                self.problems.append(f"plugin {origin} is skipped: {type(error).__name__}: {error}")
            else:
                self.add(plugin, origin)

    def add(self, plugin: object, origin: str) -> None:
        is_taken = self._manager.has_plugin(origin)
        try:
            self._manager.register(plugin, origin)
            self._check_hooks(plugin, origin)
        except (Exception, SystemExit) as error:  # pluggy reads every attribute of a plugin
            if not is_taken:
                self._manager.unregister(name=origin)
            cause = " ".join(str(error).split())
            self.problems.append(f"plugin {origin} is skipped: {type(error).__name__}: {cause}")
            return
        self._collect(origin, "verifad_models", Model, self.models)
        self._collect(origin, "verifad_backends", Backend, self.backends)

    def _check_hooks(self, plugin: object, origin: str) -> None:
        for name in dir(plugin):
            marked = self._manager.parse_hookimpl_opts(plugin, name)
            hook = (marked and marked.get("specname")) or name
            if marked is not None and hook not in _HOOKS:
                meant = difflib.get_close_matches(hook, _HOOKS, 1, 0)[0]
                self.problems.append(f"plugin {origin} has an unknown hook {hook}; is it {meant}?")
            elif marked is None and name in _HOOKS:
                self.problems.append(f"plugin {origin} lacks @verifad.hookimpl on {name}")

    def _call(self, origin: str, hook: str, kind: type, **arguments: Any) -> list[Any]:
        others = [plugin for name, plugin in self._manager.list_name_plugin() if name != origin]
        answers = self._manager.subset_hook_caller(hook, others)(**arguments)
        items = [
            item
            for answer in answers
            for item in ([answer] if isinstance(answer, kind) else answer)
        ]
        for item in items:
            if not isinstance(item, kind):
                raise TypeError(f"expected {kind.__name__} objects, got {item!r}")
        return items

    def _collect(self, origin: str, hook: str, kind: type, known: dict[str, Any]) -> None:
        try:
            items = [(str(item.name), item) for item in self._call(origin, hook, kind)]
        except (Exception, SystemExit) as error:
            self.problems.append(
                f"{hook} of plugin {origin} is skipped: {type(error).__name__}: {error}"
            )
            return
        for name, item in items:
            if name in known:
                self.problems.append(
                    f"duplicate {kind.__name__.lower()} {name!r} from {origin} is ignored; "
                    f"{known[name].plugin} gave it first"
                )
            else:
                known[name] = Entry(item, origin)

    def sections(self, context: ReportContext) -> list[Section]:
        sections = []
        for origin, _ in self._manager.list_name_plugin():
            try:
                sections += self._call(origin, "verifad_report_sections", Section, context=context)
            except Exception as error:
                cause = (
                    str(error)
                    if isinstance(error, VerifadError)
                    else f"{type(error).__name__}: {error}"
                )
                problem = f"the report sections of plugin {origin} are missing: {cause}"
                self.problems.append(problem)
                sections.append(Section("Missing sections", [f"{problem}."]))
        return sections

    def model(self, name: str) -> Model:
        return self._find("model", name, self.models)

    def backend(self, backend: str | Backend) -> Backend:
        return (
            backend
            if isinstance(backend, Backend)
            else self._find("backend", backend, self.backends)
        )

    def _find(self, kind: str, name: Any, known: dict[str, Entry[Item]]) -> Item:
        if isinstance(name, str) and name in known:
            return known[name].item
        skipped = "".join(f"; {problem}" for problem in self.problems if "skipped" in problem)
        raise InputError(f"unknown {kind} {name!r}; choose from {', '.join(known)}{skipped}")


@cache
def installed() -> Registry:
    return Registry(entry_points(group="verifad"))
