import csv
import datetime
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from cases import quiet, warned

import wrframe as wr

HEADER = ["id", "arm", "dose", "cost", "entry", "died"]
ROWS = [
    ["007", "None", "0.5", "1200", "1988-04-21", "1"],
    ["010", "Médoc", "", "980", "1988-05-03", "0"],
    ["123", "None", "12.25", "1250300", "", "0"],
]
CLEAN = pd.DataFrame(
    {
        "id": ["007", "010", "123"],
        "arm": ["None", "Médoc", "None"],
        "dose": [0.5, np.nan, 12.25],
        "cost": [1200, 980, 1250300],
        "entry": pd.to_datetime(["1988-04-21", "1988-05-03", None]).as_unit("us"),
        "died": [1, 0, 0],
    }
)


def text(rows=(HEADER, *ROWS), sep=",", end="\n", **columns):
    rows = [list(row) for row in rows]
    for name, values in columns.items():
        for row, value in zip(rows[1:], values, strict=True):
            row[HEADER.index(name)] = value
    out = io.StringIO()
    csv.writer(out, delimiter=sep, lineterminator=end).writerows(rows)
    return out.getvalue()


def read(content, name="trial.csv", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return wr.read(name, **options)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("trial.xlsx")
    return "trial.xlsx"


def repack(path, without):
    """Write a workbook again without one part, and without time stamps."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist() if name != without}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


AS_SAVED = {
    "clean": text(),
    "decimal commas": text(sep=";", dose=["0,5", "", "12,25"], cost=["1.200", "980", "1.250.300"]),
    "quoted decimal commas": text(dose=["0,5", "", "12,25"]),
    "tabs": text(sep="\t"),
    "bars": text(sep="|"),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(sep="\t", end="\r\n").encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-be"),
    "windows-1252": text().encode("cp1252"),
    "old mac": text(end="\r"),
    "no last line end": text().rstrip(),
    "title": "Study 12, final export\n\n" + text(),
    "padded title": "Study 12;;;;;\nExported;2024-01-05;;;;\n;;;;;\n" + text(sep=";"),
    "separator hint": "sep=;\n" + text(sep=";"),
    "empty rows": text([[], HEADER, ROWS[0], [""] * 6, [" "], *ROWS[1:], [], ["", ""]]),
    "empty columns": text([["", *row[:2], "", *row[2:], ""] for row in (HEADER, *ROWS)]),
    "trailing separators": text([HEADER, *[[*row, ""] for row in ROWS]]),
    "spaces": text([[f" {cell}\u00a0" for cell in row] for row in (HEADER, *ROWS)]),
    "thousands": text(cost=["1,200", "980", "1,250,300"]),
    "spaced thousands": text(cost=["1\u202f200", "980", "1 250 300"]),
    "guarded ids": text(id=['="007"', '="010"', '="123"']),
    **{f"missing {mark}": text(dose=["0.5", mark, "12.25"]) for mark in ("NA", "N/A", ".", " ")},
    "sas dates": text(entry=["21APR1988", "03may1988", "."]),
    "day first": text(entry=["21/04/1988", "03/05/1988", ""]),
    "month first": text(entry=["04/21/1988", "5/3/1988", ""]),
    "dotted dates": text(entry=["21.04.1988", "03.05.1988", ""]),
    "short years": text(entry=["21-Apr-88", "3-May-88", ""]),
    "mixed dates": text(entry=["April 21, 1988", "1988-05-03 00:00:00", ""]),
}


@pytest.mark.parametrize("content", AS_SAVED.values(), ids=AS_SAVED)
def test_a_file_as_people_save_it(content):
    pd.testing.assert_frame_equal(read(content), CLEAN)


def test_what_is_assumed_is_warned_of():
    for form, message in (
        ("title", "Study 12"),
        ("windows-1252", "1252"),
        ("short years", "two-digit"),
    ):
        with pytest.warns(wr.DataWarning, match=message):
            read(AS_SAVED[form])


def test_one_date_settles_the_order_for_the_whole_file():
    assert read("a,b\n03/04/1988,04/21/1988\n").a[0] == pd.Timestamp("1988-03-04")
    assert read("a,b\n03/04/1988,21/04/1988\n").a[0] == pd.Timestamp("1988-04-03")
    assert read("a,b\n03/04/1988,1\n", dayfirst=True).a[0] == pd.Timestamp("1988-04-03")


@pytest.mark.parametrize(
    ("content", "options", "value"),
    [
        ("a,b\n1.234,1\n", {}, 1.234),
        ("a;b\n1.234;0,5\n", {}, 1234),
        ("a;b\n1,234;0,5\n", {}, 1.234),
        ("a;b\n1,234;0.5\n", {}, 1234),
        ("a;b\n1,234;1\n", {"decimal": ","}, 1.234),
        ("a;b\n0,234;1\n", {}, 0.234),
        ("a,b\n\u22122.5e1,1\n", {}, -25),
        ("a,b\nTRUE,1\nfalse,1\n", {}, True),
        ("a,b\nNA,1\nEU,1\n", {"missing": []}, "NA"),
        ("a,b\n12345678901234567891,1\n", {}, "12345678901234567891"),
        ("a,b\n9007199254740993,1\n,1\n", {}, "9007199254740993"),
        ("a,b\n1.10,1\n1.1,1\n", {"id": "a"}, "1.10"),
        ('a,b\n"two\nlines","x\ny"\n', {}, "two\nlines"),
        ("a,b\n5'10\",1\n", {}, "5'10\""),
        (",a,b\nr1,x,y\nr2,z,w\n", {}, "x"),
        ("a,2020,2021\nx,1,2\ny,3,4\n", {}, "x"),
        ("a,b,\n1,2,note\n3,4,\n", {}, 1),
        ("a\n1\n2\n", {}, 1),
        ("a,b\n01-02-1001,1\n", {}, "01-02-1001"),
        ("a,b\n" + "1988-04-21,1\n" * 99 + "9999-12-31,1\n", {}, "1988-04-21"),
        ("a,b\n1e-05,1\n2,1\n", {}, 1e-5),
    ],
)
def test_first_value(content, options, value):
    assert read(content, **options).a[0] == value


def test_a_number_can_mean_missing():
    assert list(read("a,b\n-99,1\n2,1\n", missing=[-99]).a.isna()) == [True, False]


def test_a_column_is_typed_by_all_of_its_cells():
    df = read("id,x\n" + "".join(f"{i},{i}\n" for i in range(1, 5000)) + "0042,1.5\n")
    assert (df.id.iloc[-1], df.x.iloc[-1], len(df)) == ("0042", 1.5, 5000)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("a,b\n", "no rows"),
        ("a,b,a\n1,2,3\n", "duplicate headers: 'a'"),
        (text()[:-16], "Line 4 has 3 fields.*truncated"),
        ('a,b\n1,"x"\n2,"y', "Line 3 has an open quote.*truncated"),
        ('a,b\n1,"x\n2,y\n3,z\n', "Line 2 has an open quote"),
        (text().encode("utf-16")[:-1], "truncated"),
        ("a,b\n1,2\n3,4\n5,6,7\n", "Line 4 has 3 fields"),
        ("a,b\nr1,1,2\nr2,3,4\n", "header has 2 fields but the rows have 3"),
        ("a,b\n03/04/1988,1\n", "ambiguous.*dayfirst"),
        ("a,b\n21/04/1988,04/21/1988\n", "mix two orders"),
        ("a;b\n1.234;1\n", "ambiguous.*decimal="),
        ('a,b\n"1,234",1\n', "ambiguous.*decimal="),
        ('a,b\n1.234,"1,5"\n', "ambiguous.*decimal="),
        ("id,x\n1,2\nTotal,2\n", "last row, 'Total'"),
        ("1,2\n3,4\n", "no header"),
        (bytes(range(256)), "not a text table"),
    ],
)
def test_refusals(content, message):
    with pytest.raises(wr.DataError, match=f"trial.csv.*{message}"):
        read(content)


def test_an_option_that_contradicts_the_file_is_refused():
    with pytest.raises(wr.DataError, match="no date when dayfirst=False"):
        read(AS_SAVED["day first"], dayfirst=False)
    with pytest.raises(wr.DataError, match="decimal mark"):
        read(text(), decimal=",")


def test_a_missing_or_oversized_file_is_refused():
    with pytest.raises(wr.DataError, match="does not exist"):
        wr.read("absent.csv")
    with Path("huge.csv").open("wb") as file:
        file.truncate(2 * 1024**3 + 1)
    with pytest.raises(wr.DataError, match="over the limit.*max_bytes"):
        wr.read("huge.csv")


def test_a_workbook_that_unpacks_too_far_is_refused():
    with zipfile.ZipFile(workbook(Data=[HEADER, *ROWS]), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 2_000_000)
    with pytest.raises(wr.DataError, match="unpacks to.*max_bytes"):
        wr.read("trial.xlsx", max_bytes=1_000_000)
    book = openpyxl.load_workbook(workbook(Data=[HEADER, *ROWS]))
    book.active["XFD1048576"] = "stray"
    book.save("trial.xlsx")
    with pytest.raises(wr.DataError, match="range unpacks to"):
        wr.read("trial.xlsx")


def test_a_workbook_with_a_title_and_mixed_cells():
    rows = [
        [None, "Study 12"],
        [],
        [None, *HEADER],
        [None, "007", "None", 0.5, 1200, datetime.date(1988, 4, 21), 1],
        [],
        [None, "010", "Médoc ", "NA", "980", "03MAY1988", 0],
        [None, 123, "None", "12,25", 1250300, None, 0],
    ]
    pd.testing.assert_frame_equal(wr.read(workbook(Empty=[], Data=rows)), CLEAN)


def test_a_sheet_of_notes_is_passed_over():
    with pytest.warns(wr.DataWarning, match="'Data' is read, and not 'Read me'"):
        assert len(wr.read(workbook(**{"Read me": [["See Data"]], "Data": [HEADER, *ROWS]}))) == 3


def test_a_formula_without_a_value_is_not_silently_missing():
    with pytest.warns(wr.DataWarning, match="'B2' have no stored value"):
        wr.read(workbook(Data=[["a", "b"], [1, "=A2+1"]]))


def test_a_workbook_without_its_list_of_sheets():
    repack(workbook(Data=[HEADER, *ROWS]), without="xl/workbook.xml")
    with pytest.raises(wr.DataError, match="damaged"):
        wr.read("trial.xlsx")


def test_sheets():
    path = workbook(Notes=[["a", "b"], ["read", "me"]], Data=[["a", "b"], [1.234, "#DIV/0!"]])
    with pytest.raises(wr.DataError, match="several sheets.*sheet="):
        wr.read(path)
    with pytest.raises(wr.DataError, match="Did you mean 'Data'"):
        wr.read(path, sheet="Date")
    with pytest.warns(wr.DataWarning, match="B2 #DIV/0!"):
        assert wr.read(path, sheet="data").a[0] == wr.read(path, sheet=1).a[0] == 1.234


WRITERS = {
    "xpt": pyreadstat.write_xport,
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "parquet": lambda df, path: df.set_index("id").to_parquet(path),
    "xlsx": lambda df, path: df.to_excel(path, index=False),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_formats_whole_and_cut(suffix):
    df, path = pd.concat([CLEAN] * 40, ignore_index=True), Path(f"trial.{suffix}")
    WRITERS[suffix](df, str(path))
    found = wr.read(path)
    pd.testing.assert_frame_equal(found, df, check_dtype=False, check_exact=True)
    for cut in (333, 400):
        with pytest.raises(wr.DataError, match="truncated"):
            read(path.read_bytes()[:-cut], f"cut.{suffix}")


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_damage_in_the_middle_of_a_file_gives_no_traceback(suffix):
    WRITERS[suffix](CLEAN, f"trial.{suffix}")
    if suffix == "xlsx":
        repack("trial.xlsx", without="docProps/core.xml")
    whole, refused = Path(f"trial.{suffix}").read_bytes(), 0
    for start in range(0, len(whole), 41):
        try:
            read(whole[:start] + b"\xfe" * 4 + whole[start + 4 :], f"bad.{suffix}")
        except wr.DataError:
            refused += 1
    assert refused > 20


def test_stata_floats_keep_their_decimal_value():
    pd.DataFrame({"x": np.float32([0.9, 0.7])}).to_stata("trial.dta")
    assert list(wr.read("trial.dta").x) == [0.9, 0.7]


@pytest.mark.parametrize("suffix", [*WRITERS, "sas7bdat", "rds"])
def test_a_file_that_is_not_what_its_name_says(suffix):
    with pytest.raises(wr.DataError, match="Cannot read"):
        read(text(), f"trial.{suffix}")


def test_a_column_of_codes_does_not_silently_settle_the_decimal_mark():
    content = "id;icd;time\n1;428.0;1.452\n2;428.1;800\n"
    for sep in ";\t":
        with warned("'1.452' in column 'time'.*decimal=','"):
            read(content.replace(";", sep))
    with quiet():
        found = read(content, decimal=",")
        read("a\tb\n1.452\t0.5\n2.100\t1\n")
    assert (list(found.time), list(found.icd)) == ([1452, 800], ["428.0", "428.1"])


@pytest.mark.parametrize("title", ["Trial export, final\n", "Trial, A\nExport, final\n\n"])
def test_a_title_with_a_comma_above_semicolons(title):
    assert read(f"{title}id;dose\n1;0,5\n2;1,5\n").dose.tolist() == [0.5, 1.5]


def test_dates_with_a_zone():
    assert read("a,b\n2020-03-01+01:00,1\n").a[0] == pd.Timestamp("2020-03-01")
    found = read(
        "a,b\n2020-03-01T00:00:00+01:00,2020-03-28T23:00+01:00\n2020-06-01T00:00:00+02:00,2020-03-29T10:00+02:00\n"
    )
    assert found.a[1] - found.a[0] == pd.Timedelta(days=92)
    assert found.b[1] - found.b[0] == pd.Timedelta(hours=10)


def test_headers_are_kept_and_found():
    assert list(read('id,walk 6"\n1,2\n')) == ["id", 'walk 6"']
    assert read("Patient No,x\n1.1,1\n1.10,2\n", id="patient_no")["Patient No"].tolist() == [
        "1.1",
        "1.10",
    ]
