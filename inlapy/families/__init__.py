"""Likelihoods, one a file. Every module here is imported, and a subclass of `Family` registers itself."""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
