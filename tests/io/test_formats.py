"""Files of other programs, and archives."""

import gzip
import io
import sys
import tracemalloc
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from inlapy.errors import DataError, InputError
from inlapy.io.files import content
from inlapy.io.layout.table import read_table
from inlapy.io.registry import read
from inlapy.support import limits

INPUTS = Path(__file__).parent / "inputs"


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return stream.getvalue()


def open_document(rows):
    def cell(value):
        kind = (
            'office:value-type="string"'
            if isinstance(value, str)
            else f'office:value-type="float" office:value="{value}"'
        )
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    spaces = " ".join(
        f'xmlns:{own}="urn:oasis:names:tc:opendocument:xmlns:{own}:1.0"' for own in ("office", "table", "text")
    )
    sheet = f'<table:table table:name="A">{body}</table:table>'
    sheet = f"<office:body><office:spreadsheet>{sheet}</office:spreadsheet></office:body>"
    files = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "META-INF/manifest.xml": "<manifest/>"}
    return zipped(files | {"content.xml": f"<office:document-content {spaces}>{sheet}</office:document-content>"})


def test_open_document(write):
    pytest.importorskip("python_calamine")
    table = read(write(open_document([["Deaths"], ["age", 2000, 2001], ["0-4", 1, 2.125], ["5+", 3, 4]]), "a.ods"))
    assert table[["year", "deaths"]].to_numpy().tolist() == [[2000, 1], [2001, 2.125], [2000, 3], [2001, 4]]


def test_r_data_frame():
    pytest.importorskip("rdata")
    table = read(INPUTS / "frame.rds")
    assert table[["region", "sex", "age", "deaths", "exposure"]].fillna(-1).to_numpy().tolist() == [
        ["01", "female", 0, 1, 1.234],
        ["01", "male", 0, -1, 20],
        ["Łódź", "female", 5, 3, 30.5],
    ]
    assert list(read_table(INPUTS / "frame.rds").columns) == ["region", "sex", "age", "cases", "pop"]


def test_r_workspace_with_matrices_of_deaths_and_population():
    pytest.importorskip("rdata")
    table = read(INPUTS / "matrices.RData")
    assert table[["age", "year", "deaths", "exposure"]].to_numpy().tolist() == [
        [0, 2000, 1, 100],
        [0, 2001, 3, 300],
        [1, 2000, 2, 200],
        [1, 2001, 4, 400],
    ]


@pytest.mark.parametrize("version", [114, 118])
def test_stata_with_value_labels_and_single_precision(tmp_path, version):
    frame = pd.DataFrame({"sex": [0, 1], "age": [5, 5], "deaths": [1, None], "pop": pd.array([0.1, 2.5], "float32")})
    labels = {"sex": {0: "Women", 1: "Men"}}
    frame.to_stata(tmp_path / "a.dta", write_index=False, version=version, value_labels=labels)
    table = read(tmp_path / "a.dta")[["sex", "deaths", "exposure"]]
    assert table.fillna(-1).to_numpy().tolist() == [["female", 1, 0.1], ["male", -1, 2.5]]


def test_a_missing_library_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(InputError, match=r'pip install "inlapy\[r\]"'):
        read(INPUTS / "frame.rds")


@pytest.mark.parametrize(
    ("start", "kind"),
    [
        (b"%PDF-1.7\n", "PDF"),
        (b"$FL2@(#) IBM SPSS", "SPSS"),
        (b"HEADER RECORD*******LIBRARY", "SAS"),
        (b'{"version": "2.0", "class": "dataset"}', "JSON"),
        (b"7z\xbc\xaf\x27\x1c", "7z"),
        (b"<stata_dta><header>", "Stata file that cannot be read"),
        (zipped({"[Content_Types].xml": "", "word/document.xml": ""}), "Word"),
        (zipped({"a.csv": "", "b.csv": "", "readme.txt": ""}), r"2 files \(a.csv, b.csv\)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_not_read_is_named(write, start, kind):
    with pytest.raises(DataError, match=kind):
        read(write(start))


def test_an_archive_past_the_limit_is_not_held_in_memory(write, monkeypatch):
    monkeypatch.setattr(content, "_BYTES_ON_TRUST", 1 << 18)
    monkeypatch.setattr(content, "_PIECE_BYTES", 1 << 18)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 20 << 20)
    piece = gzip.compress(b"0" * (1 << 20))
    assert content.load(write(piece * 2)) == b"0" * (2 << 20)
    path = write(piece * 21)
    tracemalloc.start()
    with pytest.raises(DataError, match="larger than the limit"):
        content.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 << 20
