"""Tables as people save them."""

import codecs
import csv
import io

import numpy as np
import pytest

import replica
from replica.inputs.tabular.any_table import Reading, read_table

ENTRIES = [("Zoë", "007", 1.5), ("Zoë", "7", -2.25), ("NA", "007", 1234.5), ("Doe, J.", "=1+1", 4.0), ("NA", "7", 0.5)]
HEADER = ("user", "item", "rating")


def written(rows=ENTRIES, header=HEADER, separator=",", mark=".", **options):
    buffer = io.StringIO()
    cells = [[str(cell).replace(".", mark) if isinstance(cell, float) else cell for cell in row] for row in rows]
    csv.writer(buffer, delimiter=separator, **{"lineterminator": "\n", **options}).writerows(
        [header] * bool(header) + cells
    )
    return buffer.getvalue()


def read(tmp_path, content, **options):
    (tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    table = read_table(tmp_path / "table.csv", Reading(**options))
    rows = zip(table.indices, table.values, strict=True)
    return [(*(labels[k] for labels, k in zip(table.labels, row, strict=True)), value) for row, value in rows], table


CLEAN, SEMICOLONS = written(), written(separator=";", mark=",")
SAVED = {
    "clean": CLEAN,
    "tabs": written(separator="\t"),
    "tabs and decimal commas": written(separator="\t", mark=","),
    "semicolons and decimal commas": SEMICOLONS,
    "semicolons and points": written(separator=";"),
    "quoted decimal commas": written(mark=",", quoting=csv.QUOTE_ALL),
    "thousands": SEMICOLONS.replace("1234", "1.234"),
    "a typeset minus": CLEAN.replace("-", "−"),
    "bars": written(separator="|"),
    "double colons": written(separator="|").replace("|", "::"),
    "stated separator": "sep=;\n" + SEMICOLONS,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": written(separator="\t", lineterminator="\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows": SEMICOLONS.encode("cp1252"),
    "old Mac lines": written(lineterminator="\r"),
    "decomposed accent": CLEAN.replace("ë,7", "e\u0308,7"),
    "no header": written(header=None),
    "no header, and a title": "Ratings\n" + written(header=None),
    "title": "Ratings of 2024\n\n" + CLEAN,
    "padded title": "Ratings;;\n;;\n" + SEMICOLONS,
    "title like a header": "Ratings, all users, spring\n" + CLEAN,
    "title like an entry": "Ratings, spring, 2024\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "spaces": CLEAN.replace(",7,", " , 7 , "),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "joined files": written(ENTRIES[:2]) + written(ENTRIES[2:]),
    "NumPy's header": "# " + CLEAN,
    "a source below": CLEAN + "\nSource: a survey\n",
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(tmp_path, name):
    entries, table = read(tmp_path, SAVED[name])
    assert entries == ENTRIES
    assert table.names == (("row", "column", "value") if "no header" in name else HEADER)


@pytest.mark.parametrize("empty", [",", ",NA", ",NaN", ", ", ",#N/A", ""])
@pytest.mark.parametrize("header", [HEADER, None])
def test_an_empty_value_is_no_observation_even_in_the_first_row(tmp_path, empty, header):
    (first, *rest), _ = read(tmp_path, written([], header) + f"Ann,7{empty}\n" + written(header=None))
    assert first[:2] == ("Ann", "7") and np.isnan(first[2]) and rest == ENTRIES


@pytest.mark.parametrize("columns", ["user,item,rating", "USER, Item, rating", "4,2,1", ["user", 2, "rating"]])
def test_columns_are_chosen_by_name_or_number(tmp_path, columns):
    rows = [(value, item, "a; b", user, 1e9 + k) for k, (user, item, value) in enumerate(ENTRIES)]
    content = "Ratings\n" + written(rows, ("rating", "item", "tag", "user", "time"))
    assert read(tmp_path, content, columns=columns)[0] == ENTRIES


def test_options_settle_what_the_file_does_not_show(tmp_path):
    assert [read(tmp_path, "a\tb\t1,234\n", decimal=mark)[0][0][2] for mark in ("comma", "point")] == [1.234, 1234]
    assert read(tmp_path, "Юля,b,1\n".encode("cp1251"), encoding="cp1251")[0] == [("Юля", "b", 1)]


@pytest.mark.parametrize(("separator", "mark"), [("\t", "."), (",", "."), (";", ",")])
def test_three_decimals_are_decimals_where_the_mark_goes_with_the_separator(tmp_path, separator, mark):
    rows = [("a", "b", 1.234), ("a", "c", 4.125)]
    assert read(tmp_path, written(rows, separator=separator, mark=mark))[0] == rows


def test_more_labels_are_a_tensor(tmp_path):
    rows = [(f"a{i}", f"b{j}", f"c{k}", float(i)) for i, j, k in np.ndindex(2, 2, 2)]
    assert read(tmp_path, written(rows, None))[0] == rows


WITH_TIMES = written([(*row, 10**9 + k) for k, row in enumerate(ENTRIES)], (*HEADER, "time"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("user,item,rating\n", {}, "line 1: no row"),
        ("a,1\nb,2\nc,3\n", {}, "line 1: a row needs 3"),
        (CLEAN.replace("0.5", "good"), {}, "line 6: the value 'good'"),
        (CLEAN.replace("1.5", "1.x"), {}, "line 2: the value '1.x'"),
        (written(header=None).replace("1.5", "1.x"), {}, "line 1: the value '1.x'"),
        (written(header=None).replace("-2.25", "x"), {}, "line 2: the value 'x'"),
        (CLEAN.replace("0.5", "inf"), {}, "line 6: the value 'inf'"),
        (CLEAN.replace("0.5", "1e999"), {}, "line 6: the value '1e999'"),
        (CLEAN.replace("0.5", "1_0"), {}, "line 6: the value '1_0'"),
        (CLEAN.replace("0.5", "0,5"), {}, "line 6: the row has more cells"),
        (SEMICOLONS.replace("0,5", "0.5"), {}, "line 6: the value '0.5' has another decimal mark"),
        ("a\tb\t12\na\tc\t1,234\n", {}, "line 2: the value '1,234' may be a decimal"),
        ("a;b;12\na;c;1.234\n", {}, "line 2: the value '1.234' may be a decimal"),
        (CLEAN.replace("NA,007", ",007"), {}, "line 4: a label is missing"),
        (CLEAN.replace("NA,007", "Part two\nNA,007"), {}, "line 4: a label is missing"),
        (CLEAN.replace("NA,7", '"NA,7'), {}, "line 6: a quote"),
        (CLEAN + '"a,b,1\nc",d,2\n', {}, "line 7: a quote opens"),
        (CLEAN.encode() + "é,a,1".encode("cp1252"), {}, "line 7: it is not utf-8"),
        (CLEAN + "\0", {}, "line 7: it is not text"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 5\n", {}, "mmread"),
        ("user,a,b,c\nu1,1,,\nu2,,2,\n", {}, "if it is a grid"),
        ("rating,user,item\n1.5,1,1\n4,1,2\n", {}, "'rating' looks more like the value"),
        (b"PK\x03\x04", {}, "workbook"),
        (WITH_TIMES, {}, "'rating' looks more like the value.*--columns"),
        (WITH_TIMES.replace(".", ""), {}, "may be a tensor.*without 'rating'.*--columns"),
        (WITH_TIMES, {"columns": "user,film,rating"}, "unknown column 'film'"),
        (WITH_TIMES, {"columns": "user,user,rating"}, "different columns"),
        (WITH_TIMES, {"columns": "1,2,9"}, "unknown column '9'"),
        (CLEAN, {"encoding": "klingon"}, "not an encoding"),
        (CLEAN, {"decimal": "both"}, "'point' or 'comma'"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_what_is_ambiguous_is_refused_with_its_line_and_cause(tmp_path, content, options, message):
    with pytest.raises(replica.InputError, match=message):
        read(tmp_path, content, **options)


def test_a_table_too_large_for_memory_is_refused_unread(tmp_path, run):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.write(CLEAN.encode())
        file.truncate(2**42)
    result = run("complete", tmp_path / "huge.csv", "--rank", 2)
    assert result.exit_code == 2 and "GB of memory" in result.stderr
