"""Plain tables, model files, and what any file may suffer on its way."""

import gzip
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from inlapy.errors import DataError, InputError
from inlapy.io.files import scan
from inlapy.io.files.toml import read_settings
from inlapy.io.layout import blocks
from inlapy.io.layout.table import read_table
from inlapy.io.registry import read
from inlapy.support import limits

CLEAN = "code,name,y,x\n01,NA,1,1234.5\n02,Köln,,0.25\n10,Bonn,3,-2\n"
EXPECTED = pd.DataFrame(
    {"code": ["01", "02", "10"], "name": ["NA", "Köln", "Bonn"], "y": [1, np.nan, 3], "x": [1234.5, 0.25, -2]}
)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.replace("\n", "\r\n").encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        gzip.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace("1234.5", "1.234,5").replace("0.25", "0,25"),
        CLEAN.replace("1234.5", '"1,234.5"').replace(",,", ",NA,"),
        CLEAN.replace(",", " \t ").replace("1234", "1\u00a0234"),
        CLEAN.replace(",,", ",NA,").replace(",", "   "),
        CLEAN.replace("\n", ",,\n\n"),
        f"sep=,\nTable 3, revised\n\n{CLEAN}\nSource: an office, 2020\n",
        f"{CLEAN}Total,,4,1232.75\n",
    ],
)
def test_ordinary_variation_gives_the_same_table(write, content):
    pd.testing.assert_frame_equal(read_table(write(content)), EXPECTED)


def test_rows_with_little_in_them_are_kept(write):
    table = read_table(write("region,x,y\nAsh,,\nElm,1,2\nOak,3,4\nYew,,\n"))
    assert table["region"].tolist() == ["Ash", "Elm", "Oak", "Yew"]
    assert read_table(write("y\n1\n2\n"))["y"].tolist() == [1, 2]
    assert read_table(write("a,b\nu,v\nw,z\n")).shape == (2, 2)


def test_a_stated_code_page_and_a_stray_byte(write):
    assert read_table(write("name,y\nŁódź,1\n", encoding="cp1250"), encoding="cp1250")["name"][0] == "Łódź"
    table = read_table(write("name,y\nŁódź,1\nK".encode() + b"\xf6ln,2\n"))
    assert table["name"][0] == "Łódź"
    assert "--encoding" in table.attrs["notes"][0]


def test_a_workbook_keeps_three_decimals(workbook):
    assert read_table(workbook({"Notes": [["About"]], "Data": [["code", "x"], ["01", 1.234]]})).iloc[0].tolist() == [
        "01",
        1.234,
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("1.5,2\n3,400\n", "column names"),
        ("x,x\n1,2\n", "2 columns are called 'x'"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: it has 3 cells under 2 headings"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "line 3: it has 2 cells"),
        ('a,b\n"u,1\nv,2\nw,3\nz,4\n', "line 2: a quote"),
        ("a;b\n1.234;2\n", "--decimal"),
        ("<!DOCTYPE html><html>", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is a picture"),
        (b"age,deaths\n\0\1\2\3\4", "not a text file"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged"),
        (b"\xd0\xcf\x11\xe0 and no more", "not a workbook"),
    ],
)
def test_bad_files(write, content, message):
    with pytest.raises(DataError, match=message):
        read_table(write(content))


def test_only_local_files_are_read(tmp_path):
    for path, message in (
        ("https://example.invalid/a.csv", "local files"),
        (tmp_path / "no", "no file"),
        (tmp_path, "folder"),
    ):
        with pytest.raises(DataError, match=message):
            read(path)


def test_limits(write, monkeypatch, tmp_path):
    text = "age,deaths\n" + "1,1\n" * 500
    monkeypatch.setattr(limits, "MAX_ROWS", 499)
    with pytest.raises(DataError, match="500 rows"):
        read(write(text))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", text)
    for path in (write(text), write(gzip.compress(text.encode()), "a.gz"), tmp_path / "a.zip"):
        with pytest.raises(DataError, match="larger than the limit"):
            read(path)


def large_text(change):
    rng = np.random.default_rng(0)
    names, deaths, exposure = ["North", "a name longer than a key"], rng.poisson(5, 2000), 1e4 * rng.random(2000)
    lines = [f"{1000 + at // 10},{names[at % 2]},{at % 10},{deaths[at]},{exposure[at]:.2f}" for at in range(2000)]
    lines[1000] = change
    return "A title\n\ncode,name,age,deaths,exposure\n" + "\n".join(lines) + "\n\nSource: made up\n"


@pytest.mark.parametrize(
    ("change", "scanned"),
    [
        ("01,Köln,3,4,5.5", True),
        ('1,"a ""b"", c",3,"4",1e3', True),
        ("1, North ,3,<5,", True),
        ("1,North,3,NA,0.1234567890123456789012", True),
        ("", True),
        ("code,name,age,deaths,exposure", True),
        ("1,North,3", False),
        ('1,"two\nlines",3,4,5', False),
    ],
)
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_the_scanner_agrees_with_the_csv_module(write, monkeypatch, change, scanned, ending):
    path = write(large_text(change).replace("\n", ending), encoding="utf-8" if ending == "\n" else "cp1252")
    expected = [reader(path) for reader in (read, read_table)]
    monkeypatch.setattr(blocks, "BYTES_FOR_SCANNER", 0)
    monkeypatch.setattr(scan, "_PIECE_BYTES", 20_000)
    monkeypatch.setattr(scan, "_FIRST_SLOTS", 32)
    if scanned:
        monkeypatch.delattr(blocks, "_cut")
    for reader, table in zip((read, read_table), expected, strict=True):
        pd.testing.assert_frame_equal(reader(path), table, check_exact=True)


def test_the_scanner_names_the_same_line(write, monkeypatch):
    monkeypatch.setattr(blocks, "BYTES_FOR_SCANNER", 0)
    for change in ("1,North,3,-4,5", "1,North,3,4,5,6", "1,North,3,4,5.5.5"):
        with pytest.raises(DataError, match="line 1004"):
            read(write(large_text(change)))


def test_importing_the_readers_is_cheap():
    heavy = "{'openpyxl', 'xlrd', 'pyarrow.parquet', 'inlapy.io.files.scan'}"
    script = f"import sys, inlapy.io.registry, inlapy.io.graphs.graph; print({heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "set()"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_model_files_saved_on_windows(write, encoding):
    text = '# Modèle\r\ndata = \'C:\\new\\a.csv\'\r\ngraph = "a\\\\b.gal"\r\nformula = """\r\ny ~ 1\r\n"""\r\n'
    expected = {"data": "C:\\new\\a.csv", "graph": "a\\b.gal", "formula": "y ~ 1\n"}
    assert read_settings(write(text, encoding=encoding)) == expected


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (r'data = "C:\Users\me\a.csv"', 'line 2.*"C:/Users/me/a.csv"'),
        (r'data = "tables\new.csv"', 'line 2.*"tables/new.csv"'),
        ("data = \u201ca.csv\u201d", "curly quotes"),
        ("flag = True", "lower case"),
        ("seed = 2", "line 2"),
    ],
)
def test_mistakes_in_model_files(write, line, message):
    with pytest.raises(InputError, match=message):
        read_settings(write(f"seed = 1\n{line}\n"))
