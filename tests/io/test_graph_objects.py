"""Other libraries' graphs, maps, and what a fit says of the match between a graph and its table."""

import json
import warnings

import geopandas
import networkx
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
import shapely
from scipy import sparse

import inlapy
from inlapy.errors import DataError, InputError
from inlapy.io.graphs.graph import Graph, as_graph

# Not in sorted order, so that a match by position would be wrong.
NEIGHBOURS = {"West": ["Centre"], "Isle": [], "Centre": ["West", "East"], "East": ["Centre"]}
PAIRS = [("West", "Centre"), ("Centre", "East"), ("Isle", None)]
REGIONS = np.array(list(NEIGHBOURS))
TABLE = pd.DataFrame({"region": REGIONS, "y": [30, 50, 40, 70]})
# East has no vertex in common with Centre, and meets it in the middle of a side.
SHAPES = [shapely.box(0, 0, 1, 3), shapely.box(7, 7, 8, 8), shapely.box(1, 0, 2, 3), shapely.box(2, 1, 3, 2)]
MAP = geopandas.GeoDataFrame({"name": REGIONS, "code": [4, 3, 2, 1], "area": [3.5, 1, 3, 1]}, geometry=SHAPES)
SQUARE = pd.DataFrame({region: [int(other in own) for other in REGIONS] for region, own in NEIGHBOURS.items()})


@pytest.fixture(scope="module")
def pysal():
    with warnings.catch_warnings(action="ignore"):
        import libpysal.graph
    return libpysal


def neighbours_of(source, regions=REGIONS, column=None):
    graph = as_graph(source).labelled_for(regions, column)
    rows = zip(graph.labels, graph.adjacency.toarray(), strict=True)
    return {label: {graph.labels[other]: row[other] for other in np.flatnonzero(row)} for label, row in rows}


EXPECTED = {region: dict.fromkeys(listed, 1.0) for region, listed in NEIGHBOURS.items()}


def fitted(graph, table=TABLE, terms="icar(region, name='u', prior=fixed(sd=1))"):
    return inlapy.fit(f"y ~ {terms}", table, graphs={"g": graph}, method="laplace")


@pytest.mark.parametrize(
    "make",
    [
        lambda: networkx.Graph(NEIGHBOURS),
        lambda: networkx.DiGraph(NEIGHBOURS),
        lambda: networkx.MultiGraph(NEIGHBOURS),
        lambda: pd.Series(NEIGHBOURS),
        lambda: MAP,
        lambda: MAP.set_index("name").geometry,
        lambda: json.loads(MAP.to_json()),
        lambda: polars.DataFrame(PAIRS, ["region", "neighbour"], orient="row"),
        lambda: pyarrow.table(dict(zip("ab", zip(*PAIRS, strict=True), strict=True))),
        lambda: polars.from_pandas(pd.concat([TABLE["region"], SQUARE], axis=1)),
        lambda: iter(PAIRS),
        lambda: set(PAIRS),
        lambda: dict(PAIRS).items(),
        lambda: pd.Series(PAIRS),
        lambda: pd.MultiIndex.from_tuples(PAIRS),
        lambda: np.array(PAIRS),
        lambda: pd.DataFrame(PAIRS).to_records(index=False).tolist(),
        lambda: [*PAIRS[:2], "Isle"],
        lambda: geopandas.GeoDataFrame(PAIRS, columns=["a", "b"], geometry=[shapely.LineString([(0, 0), (1, 1)])] * 3),
    ],
)
def test_every_form_gives_the_same_graph(make):
    assert neighbours_of(make()) == EXPECTED


def test_libpysal(pysal):
    weights = pysal.weights.W(NEIGHBOURS, silence_warnings=True)
    assert neighbours_of(weights) == neighbours_of(pysal.graph.Graph.from_dicts(NEIGHBOURS)) == EXPECTED
    with pytest.raises(DataError, match="this WSP"):
        as_graph(weights.to_WSP())
    weights.transform = "r"
    with pytest.raises(DataError, match=r"standardised by row\. In libpysal, transform the weights with 'b'"):
        as_graph(weights)
    weights.transform = "b"
    assert neighbours_of(weights) == EXPECTED
    with pytest.raises(DataError, match=r"lacks '4'\. Its regions are numbered 0 to 3"):
        fitted(pysal.weights.lat2W(2, 2), TABLE.assign(region=[1, 2, 3, 4]))


def test_networkx_weights_and_views():
    graph = networkx.Graph([("a", "b", {"weight": 0.5}), ("b", "c")])
    expected = {"a": {"b": 0.5}, "b": {"a": 0.5, "c": 1}, "c": {"b": 1}}
    assert neighbours_of(graph) == neighbours_of(graph.edges(data="weight", default=1)) == expected
    assert as_graph(graph.edges).labels == ("a", "b", "c")
    assert len(as_graph(list(networkx.grid_2d_graph(2, 3).edges))) == 6


@pytest.mark.parametrize(
    "make",
    [
        object,
        NEIGHBOURS.items,
        lambda: list(NEIGHBOURS),
        lambda: TABLE["region"],
        lambda: [{"from": "a", "to": "b"}],
        lambda: networkx.Graph(NEIGHBOURS).adjacency(),
        lambda: networkx.Graph(NEIGHBOURS).nodes,
        lambda: networkx.DiGraph([(1, 2)]),
        lambda: pd.DataFrame(NEIGHBOURS.items()),
        lambda: polars.DataFrame({"region": REGIONS, "neighbours": list(NEIGHBOURS.values())}),
        lambda: MAP.set_geometry(MAP.centroid),
        lambda: SHAPES[0],
    ],
)
def test_other_objects_are_refused(make):
    with pytest.raises(DataError, match=r"The (graph|GeoJSON)"):
        as_graph(make())


@pytest.mark.parametrize("seed", range(3))
def test_borders_touch_where_shapely_says(seed):
    rng = np.random.default_rng(seed)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(rng.uniform(size=(40, 2)))))
    # Vertices that only one side has, and borders that cross because each region was drawn alone.
    cells = shapely.segmentize(cells, rng.uniform(0.02, 0.3, 40))
    cells[:8] = shapely.buffer(cells[:8], 0.01)
    cells[8:12] = shapely.buffer(cells[8:12], -0.01)
    borders = shapely.boundary(cells)
    expected = (shapely.distance(borders[:, None], borders) < 1e-9) & ~np.eye(40, dtype=bool)
    assert np.array_equal(as_graph(geopandas.GeoSeries(cells)).adjacency.toarray(), expected)


def test_the_property_that_names_the_regions(write):
    path = write(MAP.assign(rank=[1, 2, 3, 4], part=["a", None, "a", "b"]).to_json(), "map.geojson")
    numbers = np.array([1, 2, 3, 4])
    with pytest.raises(DataError, match="code, rank of the map each hold every region"):
        neighbours_of(path, numbers)
    assert set(neighbours_of(path, numbers, "code")["2"]) == {"1", "4"}
    assert set(neighbours_of(inlapy.read_graph(path, key="rank"), numbers)["3"]) == {"1", "4"}
    assert neighbours_of(path, np.array(["a", "b"])) == {"a": {"b": 1}, "b": {"a": 1}}
    with pytest.raises(DataError, match=r"'name', which lacks 'Center' \(the nearest in the map is 'Centre'\)"):
        neighbours_of(path, np.array(["West", "Center"]))
    with pytest.raises(InputError, match="Did you mean 'name'"):
        inlapy.read_graph(path, key="names")


def test_a_fit_on_a_map_is_that_on_its_neighbours_and_can_be_saved(tmp_path):
    fit = fitted(MAP, MAP.assign(region=REGIONS, y=TABLE["y"]))
    np.testing.assert_allclose(fit.fitted()["eta_mean"], fitted(NEIGHBOURS).fitted()["eta_mean"])
    assert "property 'name'" in fit.diagnostics.notes[0] and "2 pairs, and the islands Isle" in fit.diagnostics.notes[0]
    fit.save(tmp_path / "map.inlapy")
    pd.testing.assert_frame_equal(inlapy.load(tmp_path / "map.inlapy").effects["u"], fit.effects["u"])
    assert Graph.from_arrays(as_graph(MAP).to_arrays()) == as_graph(MAP)


def test_regions_without_data_are_named_once_with_their_nearest_match():
    pairs = [*PAIRS, ("East", "Bay"), ("Centre.", "Bay")]
    terms = "icar(region, name='u', prior=fixed(sd=1)) + kron(icar(region), iid(y), name='v', prior=fixed(sd=1))"
    assert fitted(pairs, terms=terms).diagnostics.notes == [
        "u, v: The table has no row for 2 of the graph's regions: "
        "'Centre.' (the nearest in the table is 'Centre'), 'Bay'."
    ]
    assert fitted(PAIRS).diagnostics.notes == []
    with pytest.raises(DataError, match=r"lacks 'Ísle' \(the nearest in it is 'Isle'\)"):
        fitted(PAIRS, TABLE.replace("Isle", "Ísle"))


@pytest.mark.parametrize(
    ("term", "regions", "said"),
    [
        ("icar", REGIONS, "the table's sorted regions: row 1 is Centre, row 2 is East, row 3 is Isle, row 4 is West."),
        ("icar", [0, 1, 1, 2], "the numbers of the regions: row 1 is 0,"),
        ("generic", REGIONS, "the levels: row 1 is Centre,"),
    ],
)
def test_a_fit_says_how_the_rows_of_a_matrix_were_matched(term, regions, said):
    matrix = sparse.eye_array(4) if term == "generic" else SQUARE.to_numpy()
    fit = fitted(matrix, TABLE.assign(region=regions), f"{term}(region, prior=fixed(sd=1))")
    assert said in fit.diagnostics.notes[0]
