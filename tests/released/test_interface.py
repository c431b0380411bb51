"""Programs written against a release keep working. Adding names, optional arguments, flags and columns is free."""

import json
from pathlib import Path

import pytest

from tests.released import make_interface

RELEASES = [json.loads(path.read_text(encoding="utf-8")) for path in Path(__file__).parent.glob("interface_*.json")]
# A default that gave a wrong result may be corrected, by an entry here:
# (dotted path, argument): (the new default's repr, why the old one was wrong).
CHANGED_DEFAULTS: dict[tuple[str, str], tuple[str, str]] = {
    ("inlapy.models.girosi_king", "error"): ("None", "Without a row effect its 95% intervals held 58% to 76%."),
}
# The manual imports these to add a prior or a family, and says that they may change. Only the imports are held.
INTERNAL = ("inlapy.latent.", "inlapy.families.")
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")

each_release = pytest.mark.parametrize("released", RELEASES)


def broken_calls(path, released, now):
    """The ways in which a call that suited the released arguments could fail, or mean something else, today."""
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(released):
        if name not in current:
            yield f"{path} has lost {name}"
            continue
        new_place, new_kind, new_default = current.pop(name)
        if kind in BY_POSITION and new_place != place:
            yield f"{path} has moved {name}"
        if new_kind != kind and (new_kind != "POSITIONAL_OR_KEYWORD" or kind.startswith("VAR")):
            yield f"{path} takes {name} as {new_kind}"
        allowed, _ = CHANGED_DEFAULTS.get((path, name), (default, ""))
        if default is not None and new_default != allowed:
            yield f"{path} has changed the default of {name} from {default} to {new_default}"
    for name, (_, kind, default) in current.items():
        if default is None and not kind.startswith("VAR"):
            yield f"{path} now requires {name}"


def broken_names(path, released):
    now = make_interface.describe(path)
    if path.startswith(INTERNAL):
        return
    for key in ("members", "bases"):
        yield from (f"{path} has lost {name}" for name in released.get(key, ()) if name not in now[key])
    for method, arguments in released.get("arguments", {}).items():
        yield from broken_calls(f"{path}.{method}".rstrip("."), arguments, now["arguments"].get(method, []))


def test_the_functions_that_share_a_name_with_their_module():
    names = json.loads(Path(__file__).with_name("more_names_0.1.json").read_text(encoding="utf-8"))
    assert [fault for path, own in names.items() for fault in broken_names(path, own)] == []


@each_release
def test_names_and_arguments(released):
    assert [fault for path, own in released["names"].items() for fault in broken_names(path, own)] == []


@each_release
def test_flags_and_the_keys_of_files(released):
    now = make_interface.flags()
    for command, flags in released["flags"].items():
        assert {flag: now[command].get(flag) for flag in flags} == flags, command
        assert not [flag for flag, own in now[command].items() if own["required"] and flag not in flags], command
    assert set(released["file_keys"]) <= set(make_interface.file_keys())


@each_release
def test_results_keep_their_columns_and_keys_in_order(released):
    now = make_interface.outputs()
    kept = {name: [each for each in now.get(name, []) if each in own] for name, own in released["outputs"].items()}
    assert kept == released["outputs"]
    assert released["outputs"].keys() <= now.keys()


@pytest.mark.parametrize(
    ("now", "breaks"),
    [
        (lambda a, b=1, c=0, *, d=2, e=3: None, False),
        (lambda a=0, b=1, d=2: None, False),
        (lambda a, c=0, b=1, *, d=2: None, True),
        (lambda a, b=2, *, d=2: None, True),
        (lambda a, *, b=1, d=2: None, True),
        (lambda a, b=1, *, d=2, e: None, True),
        (lambda a, b=1: None, True),
    ],
)
def test_the_comparison_tells_additions_from_breaks(now, breaks):
    released = make_interface.arguments(lambda a, b=1, *, d=2: None)
    assert bool(list(broken_calls("f", released, make_interface.arguments(now)))) == breaks
