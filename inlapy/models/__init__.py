"""Named models. Each is a function that returns a formula and its options, to be passed to `inlapy.fit`."""

import importlib
import pkgutil
from typing import Any

from inlapy.models.catalogue import CATALOGUE

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

# After the imports, so that a function takes the place of a module of the same name.
globals().update({function.__name__: function for function in CATALOGUE.values()})
__all__ = sorted(function.__name__ for function in CATALOGUE.values())


def __getattr__(name: str) -> Any:
    from inlapy.errors import unknown

    raise AttributeError(unknown("model", name, __all__))
