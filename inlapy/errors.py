"""The errors and the warning that inlapy raises on purpose, and the wording and checks that they share."""

import difflib
from collections.abc import Iterable
from numbers import Integral
from typing import Any


class InlapyError(Exception):
    """Base of every error that inlapy raises on purpose."""


class InputError(InlapyError, ValueError):
    """Something the user gave cannot be used. The command line exits with status 2."""


class FormulaError(InputError):
    """The formula cannot be parsed, or names a term or option that does not exist."""


class DataError(InputError):
    """A table, graph or saved fit holds something that cannot be used."""


class UnidentifiedError(InputError):
    """Some direction of the latent field is flat in both the prior and the likelihood."""


class FitError(InlapyError, RuntimeError):
    """The input was valid but no posterior could be computed. The command line exits with status 1."""


class InlapyWarning(UserWarning):
    """A fit is not reliable, or input was read in a way that the user should know about."""


def unknown(kind: str, name: object, known: Iterable[object]) -> str:
    """Word an unknown name, with the nearest known one or else the choices."""
    names = {str(item).lower(): str(item) for item in known}
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    if nearest:
        return f"Unknown {kind} {name!r}. Did you mean {names[nearest[0]]!r}?"
    choices = f" The choices are: {listing(names.values(), 20)}." if names else ""
    return f"Unknown {kind} {name!r}.{choices}"


def is_whole(value: Any, least: int) -> bool:
    """Whether an argument is an integer of at least this size. True and False are not."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def listing(items: Iterable[object], most: int = 5) -> str:
    """Join the first few items and count the rest."""
    shown = [str(item) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")
