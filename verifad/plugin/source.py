"""Where a model comes from: a registered name, or `file.py:function`."""

import importlib
import sys
import threading
import types
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass, field, replace
from functools import lru_cache
from hashlib import sha256
from importlib.util import decode_source
from pathlib import Path
from typing import Any
from uuid import UUID, uuid4

from verifad.errors import InputError
from verifad.plugin.model import Model
from verifad.plugin.registry import installed

_loading = threading.Lock()
_folders: dict[Path, tuple[set[str], bool]] = {}
"""For the last model's folder: the modules from before it, and whether it was on the path."""


@dataclass(frozen=True)
class ModelSource:
    """It carries a file's text, so that a worker on another machine can load the same model."""

    name: str
    preset: str | None = None
    path: str | None = None
    text: str = ""
    command: UUID = field(default_factory=uuid4)
    """A worker outlives a command, and loads the file anew for the next."""

    @staticmethod
    def parse(spec: str, preset: str | None) -> "ModelSource":
        file, _, function = spec.rpartition(":")
        if spec.endswith(".py"):
            raise InputError(f"name the function too, as in {spec}:function")
        if file and Path(f"{file}.py").is_file():
            raise InputError(f"name the file in full, as in {file}.py:{function}")
        if not file.endswith(".py"):
            return ModelSource(spec, preset)
        try:
            text = decode_source(Path(file).read_bytes())
        except OSError as error:
            raise InputError(f"cannot read {file}: {error.strerror}") from None
        except (SyntaxError, ValueError):
            raise InputError(f"cannot read {file}: save it as UTF-8") from None
        return ModelSource(function, preset, str(Path(file).resolve()), text)

    @property
    def digest(self) -> str:
        return sha256(self.text.encode()).hexdigest()

    def load(self) -> Model:
        with _loading:
            model = installed().model(self.name) if self.path is None else _from_file(self)
        return model.with_preset(self.preset)

    def passed_over(self) -> str | None:
        """A function's first input, if the default of `--wrt` is a later one that has a default."""
        model = self.load()
        if self.path is None or isinstance(_defined_in_file(self), Model):
            return None
        first = next(iter(model._parameters), None)
        return first if model.wrt not in (None, first) else None


def _enter(folder: Path) -> None:
    """Offer the modules beside a model, and forget those that were beside the last one."""
    for last, (earlier, was_on_path) in _folders.items():
        for name in sys.modules.keys() - earlier:
            file, top = getattr(sys.modules[name], "__file__", None), name.partition(".")[0]
            is_beside = file and (
                last / f"{top}.py" == Path(file) or last / top in Path(file).parents
            )
            if is_beside and top not in earlier:
                del sys.modules[name]
        if not was_on_path and str(last) in sys.path:
            sys.path.remove(str(last))
    _folders.clear()
    _folders[folder] = set(sys.modules), str(folder) in sys.path
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()


@lru_cache(maxsize=8)
def _defined_in_file(source: ModelSource) -> Callable[..., Any]:
    path = Path(source.path or "")
    module = types.ModuleType(f"_verifad_model_{source.digest[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    _enter(path.parent)
    # Python would trust a helper's bytecode after an edit within the same second.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        with redirect_stdout(sys.stderr):  # A script's own prints would spoil a table there.
            exec(compile(source.text, path.name, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path.name} fails to load: {type(error).__name__}: {error}") from error
    finally:
        sys.dont_write_bytecode = before
    found = getattr(module, source.name, None)
    if not callable(found):
        raise InputError(f"{path.name} has no function {source.name!r}")
    return found


@lru_cache(maxsize=8)
def _from_file(source: ModelSource) -> Model:
    if isinstance(found := _defined_in_file(source), Model):
        return found
    model = Model(source.name, found, description=(found.__doc__ or "").strip().partition("\n")[0])
    return replace(model, wrt=next(iter(model.defaults), None))
