"""The named models by their names on the command line."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from inlapy.errors import InputError, unknown
from inlapy.lgm.named import NamedModel

Maker = TypeVar("Maker", bound=Callable[..., NamedModel])
CATALOGUE: dict[str, Callable[..., NamedModel]] = {}


def named_model(function: Maker) -> Maker:
    """`lee_carter` becomes `inlapy.models.lee_carter` and `--model lee-carter`. Its keywords are its options."""
    CATALOGUE[function.__name__.replace("_", "-")] = function
    return function


def find(name: str) -> Callable[..., NamedModel]:
    key = name.strip().lower().replace("_", "-")
    if key not in CATALOGUE:
        raise InputError(unknown("model", name, CATALOGUE))
    return CATALOGUE[key]


def options_of(name: str) -> dict[str, Any]:
    """Each option with its default."""
    return {option: own.default for option, own in inspect.signature(find(name)).parameters.items()}


def build(name: str, options: Mapping[str, Any]) -> NamedModel:
    known = options_of(name)
    given = {option.replace("-", "_"): value for option, value in options.items()}
    for option in given.keys() - known.keys():
        if option == "group":
            several = [other for other in CATALOGUE if "group" in options_of(other)]
            raise InputError(
                f"The model {name} is for one population, so it takes no --group. Choose one with --where, fit each "
                f"apart with inlapy batch, or use a model for several: {', '.join(several)}."
            )
        raise InputError(unknown(f"option of {name}", option, known))
    for option in (option for option in known if known[option] is inspect.Parameter.empty and option not in given):
        flag = "--group COLUMN" if option == "group" else f"--option {option}=VALUE"
        raise InputError(f"The model {name} needs {flag}.")
    return find(name)(**given)
