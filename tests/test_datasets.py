import pandas as pd
import pytest

from inlapy import datasets
from inlapy.errors import InputError


@pytest.mark.parametrize(
    ("name", "keys", "response", "rows", "total"),
    [
        ("denmark_mortality", ["sex", "age", "year"], "deaths", 2 * 100 * 39, 2_219_454),
        ("denmark_testis_cancer", ["age", "year"], "cases", 90 * 54, 8806),
    ],
)
def test_tables_are_complete(name, keys, response, rows, total):
    table = datasets.load(name)
    assert list(table.columns) == [*keys, response, "exposure"]
    assert len(table) == len(table.drop_duplicates(keys)) == rows
    assert table[response].sum() == total
    assert (table["exposure"] > 0).all()


def test_the_path_holds_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(pd.read_csv(datasets.path("denmark_testis_cancer"))) == 4860


def test_every_bundled_file_is_listed_and_credited():
    folder = datasets.path("denmark_mortality").parent
    assert sorted(file.stem for file in folder.glob("*.csv")) == sorted(datasets.NAMES)
    assert all(name in (folder / "README.md").read_text() for name in datasets.NAMES)


@pytest.mark.parametrize(
    ("name", "message"),
    [("denmark_mortalty", "Did you mean 'denmark_mortality'"), ("../README", "The choices are"), (None, "Unknown")],
)
def test_an_unknown_name_leads_to_the_known_ones(name, message):
    with pytest.raises(InputError, match=message):
        datasets.load(name)
