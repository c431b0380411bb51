"""docs/reference.md lists every public name, with the call that it has today."""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest

from tests.released.make_interface import PACKAGES, members

PAGE = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
# A heading names a module or a class, and each item under it begins with a call or a name.
SECTIONS = dict(re.findall(r"^#+ `(inlapy[\w.]*)`\n(.*?)(?=^#|\Z)", PAGE, re.MULTILINE | re.DOTALL))


def call(owner, name):
    found = getattr(owner, name, None)
    if not inspect.isfunction(found):
        return name
    parameters = inspect.signature(found).parameters.values()
    plain = [own.replace(annotation=own.empty) for own in parameters if own.name != "self"]
    return f"{name}{inspect.Signature(plain)}"


@pytest.mark.parametrize("path", sorted({*PACKAGES, *SECTIONS}))
def test_the_section_has_each_name_with_its_call(path):
    owner = pkgutil.resolve_name(path)
    names = members(owner) if inspect.isclass(owner) else owner.__all__
    listed = re.findall(r"^- `([^`]+)`\s+[a-z]", SECTIONS[path], re.MULTILINE)
    assert sorted(listed) == sorted(call(owner, name) for name in names)
