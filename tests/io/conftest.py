import os
from pathlib import Path

import pytest


@pytest.fixture
def write(tmp_path):
    def written(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return written


@pytest.fixture
def workbook(tmp_path):
    def written(sheets, name="book.xlsx"):
        import openpyxl

        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / name)
        return tmp_path / name

    return written


@pytest.fixture
def third_party():
    folder = Path(os.environ.get("INLAPY_SHARED", Path(__file__).parents[3] / "shared"), "data", "third_party")
    if not folder.is_dir():
        pytest.skip("third-party data cannot be shipped; set INLAPY_SHARED to the folder that holds it")
    return folder
