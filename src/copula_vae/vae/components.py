"""The base of every part that can be swapped, and how a part is stored.

A file holds a class's name and its arguments. The name is only ever matched with classes that are
already defined, so a file cannot make us import anything.
"""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self

from torch import nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from copula_vae.errors import InputError
from copula_vae.physics.bridge import Bridge

OURS = "copula_vae."
PLUGINS = "COPULA_VAE_PLUGINS"  # the environment variable in which a user names their modules


class UnknownClassError(InputError):
    """A file names a class that the user has not supplied."""


class Component(nn.Module):
    """A module that remembers its constructor's arguments."""

    _given: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        self = super().__new__(cls)
        self.__dict__["_given"] = args, kwargs
        return self

    def arguments(self) -> dict[str, Any]:
        """By name, without the bridge. Plain defaults count, so that a later one alters no file."""
        signature = inspect.signature(self.__init__)  # type: ignore[misc]
        found: dict[str, Any] = {
            name: each.default
            for name, each in signature.parameters.items()
            if isinstance(each.default, int | float | str)
        }
        args, kwargs = self._given
        found |= signature.bind_partial(*args).arguments | kwargs
        # A part that was replaced afterwards is stored as it now is.
        parts = ((k, part) for k, part in self.named_children() if isinstance(part, Component))
        found |= {name: part for name, part in parts if name in signature.parameters}
        return {name: value for name, value in found.items() if not isinstance(value, Bridge)}


def name_of(cls: type) -> str:
    """Our own classes go by their public names, which do not move."""
    module = OURS if cls.__module__.startswith(OURS) else f"{cls.__module__}."
    return module + cls.__qualname__


def describe(value: Any) -> Any:
    """A part in builtins alone, as Hydra would write it."""
    if isinstance(value, Component):
        return {"_target_": name_of(type(value)), **describe(value.arguments())}
    factory: Any = partial(value) if callable(value) else None
    if factory and factory.func in _subclasses(Optimizer, LRScheduler) and not factory.args:
        target = {"_target_": name_of(factory.func), "_partial_": True}
        return target | describe(factory.keywords)
    if isinstance(value, Mapping):
        return {key: describe(item) for key, item in value.items()}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Sequence):
        return [describe(item) for item in value]
    raise InputError(
        f"A {type(value).__name__} cannot be saved as a part's argument. Give numbers, text, lists "
        "and dictionaries of them, or subclasses of copula_vae's parts."
    )


def rebuild(value: Any, **given: Any) -> Any:
    """The inverse of `describe`. Anything else is returned as it is."""
    if isinstance(value, list):
        return [rebuild(item) for item in value]
    if not isinstance(value, dict):
        return value
    arguments = {key: rebuild(item) for key, item in value.items()}
    if (name := arguments.pop("_target_", None)) is None:
        return arguments
    if arguments.pop("_partial_", False):
        return partial(_supplied(name, Optimizer, LRScheduler), **arguments)
    return _supplied(name, Component)(**arguments, **given)


def _supplied(name: str, *bases: type) -> type:
    """The last class of this name to be defined. Its module may differ, as `__main__` does."""
    same = [cls for cls in _subclasses(*bases) if cls.__name__ == name.rpartition(".")[2]]
    moved = [cls for cls in same if not name_of(cls).startswith(OURS)]
    if found := [cls for cls in same if name_of(cls) == name] or moved:
        return found[-1]
    raise UnknownClassError(
        f"it needs the class {name}, and a file is never allowed to import one. Import it first, "
        f"or for a command set {PLUGINS} to the file that defines it."
    )


def _subclasses(*bases: type) -> Iterator[type]:
    for base in bases:
        yield base
        yield from _subclasses(*base.__subclasses__())
