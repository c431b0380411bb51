"""Format 2, which stores with the formula every default that it took and whatever was computed from the table."""

from collections.abc import Iterator

from inlapy.formula.resolved import Resolved, Saved
from inlapy.formula.syntax import Node
from inlapy.lgm.model import Model
from inlapy.posterior.formats.approximations import restore_approximation, store_approximation
from inlapy.posterior.formats.contents import (
    Contents,
    Folders,
    Manifest,
    check_layout,
    layout,
    restore_inputs,
    store_facts,
    store_inputs,
    with_facts,
)
from inlapy.posterior.formats.verification import check_values, levels_of, verify


def store(contents: Contents) -> tuple[Manifest, Folders]:
    model = contents.approximation.model
    manifest, folders = store_inputs(model)
    manifest["means"] = model.frame.means
    manifest["calls"] = {}
    folders["computed"] = {}
    for place, call in _resolved_calls(model):
        defaults, computed = call.resolved.defaults, call.resolved.computed
        manifest["calls"][place] = {"function": call.value, "defaults": defaults, "computed": list(computed)}
        folders["computed"] |= {f"{place}.{name}": values for name, values in computed.items()}
    manifest["layout"] = layout(model)
    manifest["check_values"] = check_values(model)
    folders["levels"] = levels_of(model)
    manifest["posterior"], folders["posterior"] = store_approximation(contents.approximation)
    manifest["posterior_arrays"] = list(folders["posterior"])
    return manifest | store_facts(contents), folders


def read(manifest: Manifest, folders: Folders) -> Contents:
    def recall(place: str, function: str) -> Resolved:
        own = manifest["calls"].get(place)
        if own is None:
            return Resolved()
        if own["function"] != function:
            raise ValueError(f"{place} was saved as {own['function']}(), not {function}()")
        return Resolved(own["defaults"], {name: folders["computed"][f"{place}.{name}"] for name in own["computed"]})

    model = Model(*restore_inputs(manifest, folders), Saved(manifest["means"], recall))
    check_layout(manifest["layout"], model)
    verify(model, manifest["check_values"], folders["levels"], manifest["inlapy"])
    # By the list, since an optional array that was lost would not otherwise be missed.
    arrays = {name: folders["posterior"][name] for name in manifest["posterior_arrays"]}
    return with_facts(restore_approximation(manifest["posterior"], arrays, model), manifest)


def _resolved_calls(model: Model) -> Iterator[tuple[str, Node]]:
    for place, call in (*model.formula.calls(), *model.likelihood.call.calls("likelihood")):
        if call.resolved.defaults or call.resolved.computed:
            yield place, call
