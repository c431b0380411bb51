import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from inlapy.errors import DataError
from inlapy.io.graphs.graph import Graph, as_graph, as_structure, read_graph

# A path of three regions, and an island.
MATRIX = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]])
LABELS = ("1", "2", "3", "4")
EXPECTED = Graph(LABELS, sparse.csr_array(MATRIX.astype(float)))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.graph", "4\n1 1 2\n2 2 1 3\n3 1 2\n4 0\n"),
        ("a.graph", "4 # regions\r\n4 0 3 1\r\n2 1 1 2 2 2 1 3".encode("utf-16")),
        ("a.graph", "4 4 0 3 1 2 1 1 2 2 2 1 3"),
        ("a.dat", np.array([-1, 4, 1, 1, 2, 2, 2, 1, 3, 3, 1, 2, 4, 0], dtype="<i4").tobytes()),
        ("a.gal", "0 4 map id\n1 1\n2\n2 2\n1 3\n3 1\n2\n4 0\n\n"),
        ("a.csv", "region,neighbour\n1,2\n3,2\n4,\n"),
        ("a.csv", "Borders, 2020\n\nfrom;to;remark\n1;2;river\n2;1;\n2;3;\n3;2;\n4;;\n"),
        ("a.csv", '"","from","to"\n"1",1,2\n"2",2,3\n"3",4,NA\n'),
        ("a.txt", "1 2\n2 3\n4\n"),
        ("a.csv", ",2,1,3,4\n1,1,0,0,0\n2,0,1,1,0\n3,1,0,0,0\n4,0,0,0,0\n"),
    ],
)
def test_files(write, name, content):
    assert read_graph(write(content, name)) == EXPECTED


@pytest.mark.parametrize(
    "source",
    [
        EXPECTED,
        {1: [2], 2: {1, 3}, 3: np.array([2.0]), 4: []},
        [(1, 2), (2, 3), (4, None)],
        pd.DataFrame({"region": [1, 2, 4], "neighbour": [2, 3, np.nan]}),
        pd.DataFrame(MATRIX, index=LABELS, columns=LABELS).iloc[:, ::-1],
        MATRIX,
        MATRIX.tolist(),
        sparse.coo_matrix(MATRIX),
    ],
)
def test_objects(source):
    assert as_graph(source).labelled_for(np.array([1.0, 4.0])) == EXPECTED


def test_two_pairs_are_edges_and_weights_are_kept(write):
    assert as_graph([(0, 1), (1, 2)]).labels == ("0", "1", "2")
    weighted = as_graph({"a": {"b": 0.5}, "b": {"a": 0.5}})
    assert weighted == read_graph(write("from;to;weight\na;b;0,5\n"))
    assert weighted.adjacency[1, 0] == 0.5


def test_positions():
    graph = as_graph([("05", "10"), ("10", "Köln")])
    assert graph.positions(np.array([5.0, 10.0, 7.0, np.nan])).tolist() == [0, 1, -1, -1]
    assert graph.positions(np.array(["5", "05", "5.0", "KÖLN", "x"])).tolist() == [0, 0, 0, 2, -1]
    assert as_graph({"05": [], "005": []}).positions(np.array(["5", "005"])).tolist() == [-1, 1]


def test_a_bare_matrix_takes_its_labels_from_the_table():
    graph = as_graph(MATRIX)
    assert graph.labelled_for(np.array([0.0, 2.0])).labels == ("0", "1", "2", "3")
    assert graph.labelled_for(np.array(["10", "9", "11", "8", "8"])).labels == ("8", "9", "10", "11")
    with pytest.raises(DataError, match="from 0 or from 1"):
        graph.labelled_for(np.array([1.0, 2.0]))
    with pytest.raises(DataError, match="do not match"):
        graph.labelled_for(np.array(["a", "b"]))


def test_an_inla_file_that_counts_from_zero_follows_the_table(write):
    graph = read_graph(write("4\n0 1 1\n1 2 0 2\n2 1 1\n3 0\n", "a.graph"))
    assert graph.labelled_for(np.array([4.0])) == EXPECTED
    assert graph.labelled_for(np.array([0.0])).labels[0] == "0"


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_a_structure_stays_a_matrix(tmp_path, form, symmetry):
    structure = np.diag([1.0, 2, 3, 4]) - MATRIX
    io.mmwrite(tmp_path / "a.mtx", form(structure), symmetry=symmetry)
    for source in (form(structure), tmp_path / "a.mtx"):
        assert np.array_equal(as_structure(source).toarray(), structure)
    assert isinstance(as_structure({"a": []}), Graph)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.graph", "2\n1 1 2\n2 0\n", "a.graph, line 2: 1 has the neighbour 2, but 2 does not have 1"),
        ("a.graph", "2\n1 0\n2 1 2\n", "line 3: 2 is its own neighbour"),
        ("a.graph", "2\n1 1 7\n2 0\n", "line 2: 1 has the neighbour 7"),
        ("a.graph", "3\n1 1 2\n2 1 1\n", "line 3: the file ends"),
        ("a.graph", "1\n1 0\n2 0\n", "line 3: '2' is left over"),
        ("a.graph", "2\n1 0\n1 0\n", "line 3: region 1 has a second entry"),
        ("a.graph", "2\n1 0\n5 0\n", "line 3: regions must be numbered 1 to 2"),
        ("a.graph", "2\n1 1 x\n2 0\n", "line 2: expected a whole number"),
        ("a.graph", "99999999999\n", "needs between 1 and"),
        ("a.csv", "from,to\na,b\nb,a\nb,c\nc,b\nc,d\n", "line 6: c has the neighbour d"),
        ("a.csv", "from,to,weight\na,b,1\nb,a,0.5\n", "line 2.*must be symmetric"),
        ("a.csv", "from,to,weight\na,b,-1\n", "line 2.*not negative"),
        ("a.csv", "from,to,distance\na,b,40\n", "not 'distance'"),
        ("a.csv", "region,neighbour\n", "no pair of neighbours"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n", "damaged"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 0,5\n", "damaged"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n3 1 1\n", "damaged"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real symmetric\n3 3 1\n2 1.5 1\n", "damaged"),
        ("a.mtx", "%%MatrixMarket matrix array real symmetric\n2 2\n0\n1\n", "damaged"),
        ("a.mtx", "%%MatrixMarket matrix array complex general\n1 1\n0 1\n", "only real"),
        ("a.shp", "", "Save it as GeoJSON"),
    ],
)
def test_damaged_files(write, name, content, message):
    with pytest.raises(DataError, match=message):
        read_graph(write(content, name))


@pytest.mark.parametrize("source", [5, [], {"a": "b"}, {"a": ["b"]}, np.eye(4), np.triu(MATRIX), np.ones((4, 5))])
def test_bad_objects(source):
    with pytest.raises(DataError, match=r"(The|A) graph"):
        as_graph(source)


def test_arrays_for_a_saved_fit():
    arrays = EXPECTED.to_arrays()
    assert all(array.dtype != object for array in arrays.values())
    assert Graph.from_arrays(arrays) == EXPECTED
    with pytest.raises(DataError, match="damaged"):
        Graph.from_arrays(arrays | {"indices": arrays["indices"] + 9})
