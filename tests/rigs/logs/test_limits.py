"""What is too large is refused before it is loaded, and what is unused is never loaded."""

import io
import struct
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

from mnlqr_cli import InputError
from mnlqr_cli.rigs.logs import rows
from mnlqr_cli.rigs.logs.formats import sheets, variables
from tests.rigs.logs.plain import PLAIN, assert_plain, parse, saved

BOOK = saved(lambda file: PLAIN.to_excel(file, index=False))


def with_rows(xml):
    """The workbook, with more rows at the end of its sheet."""

    def write(file):
        with zipfile.ZipFile(file, "w") as new, zipfile.ZipFile(io.BytesIO(BOOK)) as old:
            for name in old.namelist():
                new.writestr(name, old.read(name).replace(b"</sheetData>", xml + b"</sheetData>"))

    return saved(write)


def test_unused_images_and_matrices_are_not_loaded(monkeypatch):
    monkeypatch.setattr(variables, "MAX_BYTES", 1_000_000)
    monkeypatch.setattr(variables, "GUESSING_BYTES", 100_000)
    frames = np.zeros((len(PLAIN), 100_000), np.uint8)
    unused = {"sparse": scipy.sparse.eye(100_000), "frames": frames, "camera": {"frames": frames}}
    contents = [
        PLAIN.assign(image=list(map(bytes, frames)), shape=[[1, 2]] * len(PLAIN)).to_parquet(),
        saved(lambda file: scipy.io.savemat(file, dict(PLAIN) | unused, do_compression=True)),
        saved(lambda file: np.savez_compressed(file, frames=frames, **PLAIN)),
    ]
    parse(PLAIN)
    tracemalloc.start()
    try:
        for content in contents:
            assert_plain(parse(content))
        assert tracemalloc.get_traced_memory()[1] < frames.nbytes / 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("is_nested", [False, True])
def test_a_mat_file_that_declares_more_cells_than_it_holds_is_refused(is_nested):
    cells = np.full((7, 11), 1.0, dtype=object)
    value = {"cells": cells} if is_nested else cells
    content = saved(lambda file: scipy.io.savemat(file, {"big": value, **PLAIN}))
    content = content.replace(struct.pack("<ii", 7, 11), struct.pack("<ii", 30_000, 30_000))
    with pytest.raises(InputError, match=r"30,000 × 30,000 entries.*7,200 MB"):
        parse(content)


def test_a_log_that_the_memory_cannot_hold_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(rows, "free_memory", lambda: 1e8)
    zeros = np.zeros(3_000_000, np.int8)
    with pytest.raises(InputError, match=r"3,000,000 rows need about 0.3 GB"):
        parse(saved(lambda file: np.savez_compressed(file, x=zeros, u=zeros)))


@pytest.mark.parametrize("chunk", [1000, 4_000_000])
@pytest.mark.parametrize(
    "xml",
    [
        b'<row r="900000"><c r="XFD900000"><v>1</v></c></row>',
        b"<row r='900000'><c t='n' r='XFD900000'><v>1</v></c></row>",
        b"<row>" + b"<c><v>1</v></c>" * 20_000 + b"</row>",
        b'<row r="99999999"><c><v>1</v></c></row>',
    ],
    ids=["far cell", "other quotes", "endless row", "far row"],
)
def test_a_sheet_past_the_limit_is_refused_unloaded(xml, chunk, monkeypatch):
    monkeypatch.setattr(sheets, "CHUNK_BYTES", chunk)
    with pytest.raises(InputError, match="spans at least"):
        parse(with_rows(xml))


def test_empty_formatted_cells_and_other_sheets_do_not_count():
    assert_plain(parse(with_rows(b'<row r="900000"><c r="XFD900000" s="0"/></row>')))
    assert_plain(parse(with_rows(b'<row r="900000"><c r="XFD900000" s="0"></c></row>')))
    book = openpyxl.load_workbook(io.BytesIO(BOOK))
    other = book.create_sheet("other")
    other["A1"] = other["ZZ900000"] = 1
    assert "passed over: the sheet 'other'" in parse(saved(book.save)).notes[0]
