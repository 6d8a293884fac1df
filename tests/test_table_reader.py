"""Tables as people save them: the clean file's values, or a message that names the cause."""

import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from adgen.errors import AdgenError
from adgen.tables import read_table

CLEAN = "id,y,g\n1,0.5,é\n2,-1250.25,b\n3,,b\n"
ROWS = [["id", "y", "g"], [1, 0.5, "é"], [2, -1250.25, "b"], [3, None, "b"]]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, **options):
    Path("t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table("t.csv", **options)


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def archive(files):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as zipped:
        for name, content in files.items():
            zipped.writestr(name, content)
    return saved.getvalue()


def column(*entries, separator=";", **options):
    return read("".join(f"{y}{separator}g\n" for y in ("y", *entries)), **options)


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "decimal commas": "id;y;g\n1;0,5;é\n2;-1.250,25;b\n3;;b\n",
    "typography": "id;y;g\n1;\u00a0０,５;é\n2;\u22121\u202f250,25;b\n3;n/a;b\n",
    "thousands": CLEAN.replace("-1250.25", '"-1,250.25"'),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "titles": "Trial 7, final\nExported,2024-01-01\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n2", "\n\n , ,\n2") + ",,\n\n",
    "spaces and case": CLEAN.upper().replace(",", " , ").replace("É", "é").replace("B", "b"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "aligned": "  id        y  g\n   1      0.5  é\n   2 -1250.25\tb \n   3       NA  b\n",
    "aligned commas": "id y g\n1 0,5 é\n2 -1250,25 b\n3 . b\n",
    "write.csv": '"","id","y","g"\n"1",1,0.5,"é"\n"2",2,-1250.25,"b"\n"3",3,NA,"b"\n',
    "write.table": '"id" "y" "g"\n"7" 1 0.5 "é"\n"8" 2 -1250.25 "b"\n"9" 3 NA "b"\n',
    "xlsx": workbook(data=ROWS),
    "xlsx with notes": workbook(notes=[["Read me"]], data=[["Title"], [], *([None, *row] for row in ROWS)]),
}


@pytest.mark.parametrize("kind", SAME)
def test_the_clean_files_values(kind):
    table = read(SAME[kind])
    assert [name.lower() for name in table.names] == ["id", "y", "g"]
    np.testing.assert_array_equal(table.numbers("y"), [0.5, -1250.25, np.nan])
    assert table.column("id").tolist() == [1, 2, 3] and table.column("id").dtype == np.int64
    assert table.frame(["g"])["g"].tolist() == ["é", "b", "b"]


REFUSED = {
    "is empty": "\n \n",
    "no rows below": "x,y\n",
    "row 1: .*no header": "1,2\n3,4\n",
    "add a row of column names": "1,a\n3,b\n",
    "Row 2 has that name": "a,b\nx,y\n1,2\n",
    "nearest is 'yy'": "x,yy\n1,2\n",
    "2 columns match": "y,y\n1,2\n",
    "row 6, column y: 'ca. 3' is not": 'Title\n\nx,y\n"two\nlines",2\nb,ca. 3\n',
    "row 2, column y: 'kg'.*units": "x,y\ns,kg\n1,2\n",
    "row 3: '3' has 1 cell": "x,y\n1,2\n3\n4,5\n",
    "row 3: '3,4,5' has 3 cells": "x,y\n1,2\n3,4,5\n4,5\n",
    "Name every column": "x,y\n1,2,5\n2,3,5\n",
    "--decimal comma": "y\n1,5\n2,25\n",
    "row 3: .*one column": "y\n1\n\n2\n",
    "row 2: a quote opens": 'y,g\n1,"a\n2,b\n3,c\n',
    "row 3: a quote opens": 'y,g\n1,a\n2,"b\n3,"c\n4,d\n',
    "row 4: 'Total'": "g,y\na,1\nb,2\nTotal,3\n",
    "row 5, column y: .*totals": "g,y\na,1\nb,2\nc,4\n,7\n",
    "row 4: 'Source: us' looks like a note": "g,y\na,1\nb,2\nSource: us,\n",
    "row 3, column y: the formula '=A2'": workbook(data=[["x", "y"], [1, 2], [2, "=A2"]]),
    "several sheets: a, b.*--sheet": workbook(a=ROWS, b=ROWS),
    r"\.xls workbook": b"\xd0\xcf\x11\xe0\xa1\xb1",
    r"\.ods": archive({"content.xml": ""}),
    "Unpack": archive({"t.csv": CLEAN}),
    "damaged workbook": workbook(data=ROWS)[:300],
    "damaged gzip": gzip.compress(CLEAN.encode())[:-9],
    "not a text file": bytes(range(64)) * 9,
    "HTML": "<!DOCTYPE html>\n<p>Sign in</p>",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_message_names_the_cause(message):
    with pytest.raises(AdgenError, match=f"(?s)^t.csv.*{message}") as caught:
        read(REFUSED[message]).numbers("y")
    assert caught.value.remedy


@pytest.mark.parametrize("text", ["1_0", "10²", "-", "(3.5)", "5%", "1,23,4", "#DIV/0!", "TRUE", "1 2"])
def test_what_is_no_number(text):
    with pytest.raises(AdgenError, match="row 3, column y: .* is not a number"):
        column("1", text).numbers("y")


@pytest.mark.parametrize(
    "entries, point, comma",
    [(["1.234", "5"], 1.234, 1234), (["1,234", "5"], 1234, 1.234)],
)
def test_an_ambiguous_mark_needs_the_option(entries, point, comma):
    with pytest.raises(AdgenError, match="(?s)row 2, column y: .*ambiguous.*--decimal"):
        column(*entries).numbers("y")
    assert column(*entries, decimal="point").numbers("y")[0] == point
    assert column(*entries, decimal=",").numbers("y")[0] == comma


def test_the_mark_is_taken_from_the_table_only_where_that_is_safe():
    assert column("1.234", separator=",").numbers("y") == [1.234]
    assert read("x;y\n0,5;1,234\n").numbers("y") == [1.234]
    assert column("1,234", "2,000.5").numbers("y")[0] == 1234
    assert read("y\n1,5\n2,25\n", decimal="comma").numbers("y").tolist() == [1.5, 2.25]
    assert read(workbook(data=[["y"], [1.234], ["2,5"]]), decimal="comma").numbers("y").tolist() == [1.234, 2.5]
    for text in ["x\ty\n0,5\t1.234\n", "x;y\n1;0.5\n2;1,234\n", "x;y\n1;0.5\n2;0,5\n"]:
        with pytest.raises(AdgenError, match="--decimal"):
            read(text).numbers("y")


def test_numbers_are_correctly_rounded():
    values = np.random.default_rng(0).normal(size=500) * 10.0 ** np.arange(-250, 250)
    saved = io.BytesIO()
    np.savetxt(saved, np.c_[values, values], header="made by a test\nx y")
    assert (read(saved.getvalue()).numbers("y") == values).all()
    assert (column(*(str(value).replace(".", ",") for value in values)).numbers("y") == values).all()


def test_a_code_page_matters_only_to_text_that_is_used():
    content = CLEAN.encode("cp1252")
    assert read(content).numbers("y")[0] == 0.5
    with pytest.raises(AdgenError, match="(?s)row 2, column g.*--encoding"):
        read(content).column("g")
    assert read(content, encoding="cp1252").column("g")[0] == "é"
    for encoding in ["ascii", "nonesuch"]:
        with pytest.raises(AdgenError, match=encoding):
            read(content, encoding=encoding)


def test_only_used_columns_raise():
    assert read("a,a,b,y\n1,2,oops,3\n1,2,4,5\n").frame(["Y"]).to_dict("list") == {"Y": [3, 5]}


def test_a_sheet_by_name_or_number():
    content = workbook(a=ROWS, Second=[["y"], [7]])
    assert read(content, sheet="second").numbers("y") == read(content, sheet="2").numbers("y") == [7]
    with pytest.raises(AdgenError, match="a, Second"):
        read(content, sheet="c")


def test_a_formula_gives_its_saved_result():
    zipped = zipfile.ZipFile(io.BytesIO(workbook(data=[["y"], ["=1+2"]])))
    files = {name: zipped.read(name).replace(b"<v />", b"<v></v>") for name in zipped.namelist()}
    assert read(archive({k: v.replace(b"<v></v>", b"<v>3</v>") for k, v in files.items()})).numbers("y") == [3]
    with pytest.raises(AdgenError, match="no saved result"):  # the 0 that XlsxWriter saves
        read(archive({k: v.replace(b"<v></v>", b"<v>0</v>") for k, v in files.items()})).numbers("y")


def test_a_frame_keeps_labels_apart_from_numbers():
    table = read("id,region,arm,ok,y\n007,NA,None,TRUE,1.0\n7,EU,NA,FALSE,2\n8,AS, drug ,TRUE,3\n")
    frame = table.frame()
    assert frame["id"].tolist() == ["007", "7", "8"] and frame["region"].tolist() == ["NA", "EU", "AS"]
    assert frame["arm"].fillna("?").tolist() == ["None", "?", "drug"]
    assert frame["ok"].dtype == bool and frame["y"].dtype == float
    assert [note.split(":")[0] for note in table.notes] == [f"t.csv, column {n}" for n in ("id", "region", "arm")]


def test_a_stray_word_does_not_make_a_factor():
    table = column("1", "2", "4a", "5")
    with pytest.raises(AdgenError, match="row 4, column y: '4a'"):
        table.frame(["y"])
    assert table.frame(["y"], labels=["y"])["y"].tolist() == table.column("y").tolist() == ["1", "2", "4a", "5"]


def test_what_was_skipped_is_noted():
    assert "row 4 as the header" in read(SAME["titles"]).notes[0]
    assert "2 empty rows" in read(SAME["empty rows"]).notes[0]
    assert read(CLEAN).notes == []
