"""Where a model comes from: a registered name, or `file.py:function`."""

import sys
import types
from dataclasses import dataclass, replace
from functools import lru_cache
from hashlib import sha256
from importlib.util import decode_source
from pathlib import Path

from verifad.errors import InputError
from verifad.plugin.model import Model
from verifad.plugin.registry import installed


@dataclass(frozen=True)
class ModelSource:
    """It carries a file's text, so that a worker on another machine can load the same model."""

    name: str
    preset: str | None = None
    path: str | None = None
    text: str = ""

    @staticmethod
    def parse(spec: str, preset: str | None) -> "ModelSource":
        file, _, function = spec.rpartition(":")
        if spec.endswith(".py"):
            raise InputError(f"name the function too, as in {spec}:function")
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
        model = installed().model(self.name) if self.path is None else _from_file(self)
        return model.with_preset(self.preset)


@lru_cache(maxsize=8)
def _from_file(source: ModelSource) -> Model:
    path = Path(source.path or "")
    module = types.ModuleType(f"_verifad_model_{source.digest[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:  # for the modules beside it
        sys.path.append(str(path.parent))
    try:
        exec(compile(source.text, path.name, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path.name} fails to load: {type(error).__name__}: {error}") from error
    found = getattr(module, source.name, None)
    if not callable(found):
        raise InputError(f"{path.name} has no function {source.name!r}")
    if isinstance(found, Model):
        return found
    model = Model(source.name, found, description=(found.__doc__ or "").strip().partition("\n")[0])
    return replace(model, wrt=next(iter(model.defaults), None))
