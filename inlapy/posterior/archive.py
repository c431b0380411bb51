"""Saved fits: a zip of one JSON file and NumPy arrays. Nothing is pickled."""

import json
import math
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from inlapy.diagnostics import Diagnostics
from inlapy.errors import DataError, InlapyError
from inlapy.inference.approximation import Approximation
from inlapy.io.graphs.graph import Graph
from inlapy.lgm.model import Model
from inlapy.lgm.specification import Specification
from inlapy.posterior.formats.approximations import restore_approximation, store_approximation
from inlapy.posterior.formats.table import restore_table, store_table
from inlapy.support.atomic import replacing
from inlapy.support.limits import MAX_FILE_BYTES
from inlapy.support.version import __version__

FORMAT = 1
# Format 1's names of arrays, where they are not today's.
_RENAMED = {
    "mixture": {
        "nodes_modes": "node_modes",
        "error_modes": "row_effect_modes",
        "nodes_moments": "node_moments",
        "row_moments": "predictor_moments",
        "error_moments": "row_effect_moments",
        "theta_weights": "theta_sample_weights",
        "nodes_tangent": "linearisation_point",
        "tethers": "auxiliary",
    },
    "chains": {"thetas": "theta_draws", "nodes_draws": "node_draws", "error_draws": "row_effect_draws"},
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError)
_NONSENSE = (LookupError, ValueError, TypeError, AttributeError, RuntimeError, ArithmeticError)


class Contents(NamedTuple):
    approximation: Approximation
    diagnostics: Diagnostics
    log_evidence: float | None
    seed: int
    named: Mapping[str, Any] | None


def write(path: str | PathLike[str], contents: Contents) -> None:
    model, specification = contents.approximation.model, contents.approximation.model.specification
    table, columns = store_table(model.frame.table)
    kind, posterior = store_approximation(contents.approximation)
    former = {new: old for old, new in _RENAMED[kind].items()}
    arrays = {"table": columns, "posterior": {former.get(name, name): own for name, own in posterior.items()}}
    arrays |= {f"graph{place}": _store_graph(graph) for place, graph in enumerate(specification.graphs.values())}
    manifest = {
        "format": FORMAT,
        "inlapy": __version__,
        "model": {name: getattr(specification, name) for name in ("formula", "family", "exposure", "weights")},
        "graphs": list(specification.graphs),
        "table": table,
        "posterior": kind,
        "layout": _layout(model),
        "diagnostics": asdict(contents.diagnostics),
        "log_evidence": contents.log_evidence,
        "seed": contents.seed,
        "named": contents.named,
    }
    with replacing(Path(path)) as scratch, zipfile.ZipFile(scratch, "w") as zipped:
        zipped.writestr(zipfile.ZipInfo("fit.json"), json.dumps(manifest, indent=1, default=np.generic.item))
        for folder, own in arrays.items():
            for name, values in own.items():
                with zipped.open(zipfile.ZipInfo(f"{folder}/{name}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(values, order="C"), allow_pickle=False)


def read(path: str | PathLike[str]) -> Contents:
    if not Path(path).is_file():
        raise DataError(f"There is no file {path}.")
    try:
        with zipfile.ZipFile(path) as zipped:
            if (size := sum(member.file_size for member in zipped.infolist())) > 4 * MAX_FILE_BYTES:
                raise DataError(f"It unpacks to {size:,} bytes; the limit is {4 * MAX_FILE_BYTES:,}.")
            manifest = json.loads(zipped.read("fit.json"))
            if manifest["format"] > FORMAT:
                raise DataError(
                    f"inlapy {manifest['inlapy']} wrote it in format {manifest['format']}, and this is inlapy "
                    f"{__version__}, which reads up to format {FORMAT}. Upgrade inlapy."
                )
            return _restore(manifest, zipped)
    except InlapyError as error:
        raise DataError(f"{path} cannot be opened. {error}") from None
    except (*_DAMAGE, *_NONSENSE) as error:
        raise DataError(f"{path} is damaged, or is not a fit that inlapy saved ({error}).") from None


def _restore(manifest: dict[str, Any], zipped: zipfile.ZipFile) -> Contents:
    graphs = {name: _restore_graph(_arrays(zipped, f"graph{place}")) for place, name in enumerate(manifest["graphs"])}
    table = restore_table(manifest["table"], _arrays(zipped, "table"))
    model = Model(Specification(**manifest["model"], graphs=graphs), table)
    if manifest["layout"] != _layout(model):
        raise DataError("Its posterior does not belong to its formula and table.")
    kind = manifest["posterior"]
    arrays = {_RENAMED[kind].get(name, name): values for name, values in _arrays(zipped, "posterior").items()}
    approximation = restore_approximation(kind, arrays, model)
    diagnostics = Diagnostics(**manifest["diagnostics"])
    named = manifest["named"] and {key: manifest["named"][key] for key in ("name", "options", "group")}
    evidence = None if manifest["log_evidence"] is None else float(manifest["log_evidence"])
    return Contents(approximation, diagnostics, evidence, abs(int(manifest["seed"])), named)


def _layout(model: Model) -> dict[str, Any]:
    """What the arrays' axes stand for, so that a later release can rearrange them."""
    return {
        "terms": [[term.name, term.size] for term in model.field],
        "error": model.row_effect and model.row_effect.name,
        "hyperparameters": [list(label) for label in model.hyperparameters.labels],
    }


def _arrays(zipped: zipfile.ZipFile, folder: str) -> dict[str, np.ndarray]:
    arrays = {}
    for name in zipped.namelist():
        if name.startswith(f"{folder}/"):
            # Read by hand, so that a damaged header cannot ask for more memory than the member holds.
            with zipped.open(name) as member:
                np.lib.format.read_magic(member)
                shape, _, dtype = np.lib.format.read_array_header_1_0(member)
                values = np.frombuffer(bytearray(member.read()), dtype) if math.prod(shape) else np.zeros(0, dtype)
            arrays[name[len(folder) + 1 : -len(".npy")]] = values.reshape(shape)
    return arrays


def _store_graph(graph: Graph | sparse.csr_array) -> dict[str, np.ndarray]:
    if isinstance(graph, Graph):
        return graph.to_arrays()
    return {"values": graph.data, "indices": graph.indices, "indptr": graph.indptr}


def _restore_graph(arrays: dict[str, np.ndarray]) -> Graph | sparse.csr_array:
    if "labels" in arrays:
        return Graph.from_arrays(arrays)
    size = len(arrays["indptr"]) - 1
    matrix = sparse.csr_array((arrays["values"], arrays["indices"], arrays["indptr"]), (size, size))
    matrix.check_format(full_check=True)
    return matrix
