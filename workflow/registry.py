"""The dynamic models, by name."""

import sys
from importlib import import_module

from mahamari.data.errors import InputError, did_you_mean
from mahamari.inference import runtime
from mahamari.models.base import Model

MODELS = {
    "indsci": "mahamari.models.indsci.model:MODEL",
    "seirfansy": "mahamari.models.seirfansy.model:MODEL",
    "joint": "mahamari.models.joint.model:MODEL",
}
_given: dict[str, Model] = {}


def name_of(model: str | Model) -> str:
    """The name under which `find` gives this model."""
    if isinstance(model, str):
        return model
    if not isinstance(model, Model):
        raise InputError(f"The first argument is the model: {', '.join(MODELS)}, or your own.")
    module = import_module(model.density.__module__)
    names = [name for name, value in vars(module).items() if value is model]
    name = f"{module.__name__}:{names[0] if names else model.density.__name__}"
    _given[name] = model
    return name


def find(name: str) -> Model:
    """One of ours, or a user's own as "module:attribute"."""
    runtime.configure()  # models import JAX
    if name in _given:
        return _given[name]
    module, colon, attribute = MODELS.get(name, name).partition(":")
    if not (colon and all(part.isidentifier() for part in module.split("."))):
        raise InputError(f'No model "{name}". {did_you_mean(name, MODELS)}')
    if module.endswith(".py"):
        raise InputError(f'Name the module without ".py", as in "{module[:-3]}:{attribute}".')
    if name not in MODELS and "" not in sys.path:
        sys.path.append("")  # the working folder, as for `python -m`, but after all else
    try:
        model = getattr(import_module(module), attribute, None)
    except ModuleNotFoundError as error:
        raise InputError(
            f'The model "{name}" needs the module "{error.name}", which Python cannot find. '
            "Run from its folder, or add that to PYTHONPATH."
        ) from None
    if not isinstance(model, Model):
        raise InputError(f'The module "{module}" has no `Model` called "{attribute}".')
    return model
