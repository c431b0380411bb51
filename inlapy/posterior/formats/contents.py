"""What a saved fit holds, and the parts that every format stores in the same way."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from inlapy.diagnostics import Diagnostics
from inlapy.errors import DataError
from inlapy.inference.approximation import Approximation
from inlapy.io.graphs.graph import Graph
from inlapy.lgm.model import Model
from inlapy.lgm.specification import Specification
from inlapy.posterior.formats.table import restore_table, store_table

Manifest = dict[str, Any]
Arrays = dict[str, np.ndarray]
# By the folder of the archive that holds them.
Folders = dict[str, Arrays]

# Stored name: field.
SPECIFICATION = {"formula": "formula", "family": "family", "exposure": "exposure", "weights": "weights"}
DIAGNOSTICS = {
    "method": "method",
    "converged": "converged",
    "reliable": "reliable",
    "warnings": "warnings",
    "notes": "notes",
    "details": "details",
    "seconds": "seconds",
}


class Contents(NamedTuple):
    approximation: Approximation
    diagnostics: Diagnostics
    log_evidence: float | None
    seed: int
    named: Mapping[str, Any] | None


def store_inputs(model: Model) -> tuple[Manifest, Folders]:
    """What the user gave: the formula and its arguments, the graphs and the table."""
    specification = model.specification
    table, columns = store_table(model.frame.table)
    manifest = {
        "model": {name: getattr(specification, field) for name, field in SPECIFICATION.items()},
        "graphs": list(specification.graphs),
        "table": table,
    }
    graphs = {f"graph{place}": _store_graph(graph) for place, graph in enumerate(specification.graphs.values())}
    return manifest, {"table": columns} | graphs


def restore_inputs(manifest: Manifest, folders: Folders) -> tuple[Specification, pd.DataFrame]:
    graphs = {name: _restore_graph(folders[f"graph{place}"]) for place, name in enumerate(manifest["graphs"])}
    specification = Specification(**_by_field(manifest["model"], SPECIFICATION), graphs=graphs)
    return specification, restore_table(manifest["table"], folders["table"])


def store_facts(contents: Contents) -> Manifest:
    """All but the model and the posterior."""
    return {
        "diagnostics": {name: _nulled(getattr(contents.diagnostics, field)) for name, field in DIAGNOSTICS.items()},
        "log_evidence": contents.log_evidence,
        "seed": contents.seed,
        "named": contents.named,
    }


def with_facts(approximation: Approximation, manifest: Manifest) -> Contents:
    diagnostics = Diagnostics(**_by_field(manifest["diagnostics"], DIAGNOSTICS))
    evidence = None if manifest["log_evidence"] is None else float(manifest["log_evidence"])
    named = manifest["named"]
    if named is not None and not named.keys() >= {"name", "options", "group"}:
        raise ValueError("the record of the named model is not whole")
    return Contents(approximation, diagnostics, evidence, abs(int(manifest["seed"])), named)


def layout(model: Model) -> Manifest:
    """What the axes of the posterior's arrays stand for."""
    return {
        "terms": [[term.name, term.size] for term in model.field],
        "row_effect": model.row_effect and model.row_effect.name,
        "hyperparameters": [list(label) for label in model.hyperparameters.labels],
    }


def check_layout(stored: Manifest, model: Model) -> None:
    if stored != layout(model):
        raise DataError("Its posterior does not belong to its formula and table.")


def _nulled(value: Any) -> Any:
    """JSON has no NaN, so a measure that the self-check skipped is stored as null."""
    if not isinstance(value, dict):
        return value
    return {name: None if name in value.get("skipped", ()) else _nulled(own) for name, own in value.items()}


def _by_field(stored: Manifest, names: Mapping[str, str]) -> dict[str, Any]:
    """A name that an older file lacks is left to its field's default."""
    return {field: stored[name] for name, field in names.items() if name in stored}


def _store_graph(graph: Graph | sparse.csr_array) -> Arrays:
    if isinstance(graph, Graph):
        return graph.to_arrays()
    return {"values": graph.data, "indices": graph.indices, "indptr": graph.indptr}


def _restore_graph(arrays: Arrays) -> Graph | sparse.csr_array:
    if "labels" in arrays:
        return Graph.from_arrays(arrays)
    size = len(arrays["indptr"]) - 1
    matrix = sparse.csr_array((arrays["values"], arrays["indices"], arrays["indptr"]), (size, size))
    matrix.check_format(full_check=True)
    return matrix
