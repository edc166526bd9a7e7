"""A spreadsheet reads as it looks, or says where it does not."""

import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlwt
from cases import quiet, refused, warned
from odf import opendocument, table, text
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import wrframe as wr

HEADER = ["id", "entry", "last", "death"]
ENTRY, LAST = datetime.date(2018, 1, 15), datetime.date(2018, 4, 25)


def xlsx(rows, change=lambda book: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save("t.xlsx")
    return "t.xlsx"


def xls(change=lambda sheet: None):
    book = xlwt.Workbook()
    for name in ("Data", "Other"):
        sheet = book.add_sheet(name)
        for column, (heading, value) in enumerate(zip(HEADER, [7, "2018-01-15"], strict=False)):
            sheet.write(0, column, heading)
            sheet.write(1, column, value)
        sheet.write(0, 2, "last")
        sheet.write(0, 3, "death")
    change(book.get_sheet(0))
    book.save("t.xls")
    return "t.xls"


def ods(**attributes):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data")
    for values in (HEADER, ["7", "2018-01-15", "2018-04-25"]):
        sheet.addElement(row := table.TableRow())
        for value in values:
            row.addElement(cell := table.TableCell(valuetype="string"))
            cell.addElement(text.P(text=value))
    for name, value in attributes.items():
        cell.setAttribute(name, value)
    book.spreadsheet.addElement(sheet)
    book.save("t.ods")
    return "t.ods"


def test_a_clean_xls_file():
    with quiet():
        assert wr.read(xls(), sheet="Data").entry[0] == pd.Timestamp(ENTRY)


def test_a_failed_formula_is_named_on_the_sheet_that_is_read():
    path = xls(lambda sheet: sheet.row(1).set_cell_error(3, 0x0F))
    with warned(r"D2 #VALUE!.*column 'death', patient 7"):
        wr.read(path, sheet="Data")
    other = xlsx(
        [HEADER, [7, ENTRY, LAST]], lambda book: book.create_sheet("B").append(["#REF!", 1])
    )
    with quiet():
        wr.read(path, sheet="Other")
        wr.read(other, sheet=0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: xlsx([HEADER, [7, ENTRY, LAST]], lambda book: book.active.merge_cells("C2:D2")),
        lambda: xls(lambda sheet: sheet.write_merge(1, 1, 2, 3, "2018-04-25")),
        lambda: ods(numbercolumnsspanned=2),
    ],
    ids=["xlsx", "xls", "ods"],
)
def test_a_merged_cell_is_named(make):
    with warned(r"'D2' are merged.*column 'death', patient '?7"):
        wr.read(make(), sheet=0)


def test_a_merged_title_is_no_fault():
    with quiet():
        wr.read(
            xlsx([["Study"], HEADER, [7, ENTRY, LAST]], lambda b: b.active.merge_cells("A1:D1")),
            header_row=2,
        )


def test_half_converted_dates_are_refused():
    rows = [HEADER, [1, "15/01/2018", datetime.date(2019, 2, 11)], [2, "20/01/2018", "25/06/2019"]]
    with refused("half converted.*column 'last', patient 1"):
        wr.read(xlsx(rows))
    with quiet():  # a date cell with a day above 12 shows that nothing was swapped
        wr.read(xlsx([*rows, [3, ENTRY, LAST]]))


def test_an_unformatted_date_in_a_1904_workbook():
    def from_1904(book):
        book.epoch = CALENDAR_MAC_1904

    number = (LAST - datetime.date(1904, 1, 1)).days
    with warned("1904.*column 'last', patient 2.*read as dates"):
        found = wr.read(xlsx([HEADER, [1, ENTRY, LAST], [2, ENTRY, number]], from_1904))
    assert (found["last"] - found.entry).dt.days.tolist() == [100, 100]
    with warned("1904.*column 'death'.*format the cells"):
        wr.read(xlsx([HEADER, [1, ENTRY, LAST, number]], from_1904))


def test_hidden_sheets_and_chart_sheets_are_passed_over():
    def add(book):
        hidden = book.create_sheet("Lists", 0)
        hidden.append(["a", "b"])
        hidden.sheet_state, book.active = "hidden", 1
        book.create_chartsheet().add_chart(openpyxl.chart.BarChart())

    with quiet():
        assert wr.read(xlsx([HEADER, [7, ENTRY, LAST]], add)).id.tolist() == [7]


def test_a_stray_cell_far_from_the_table_is_refused():
    with refused("reaches to Z1048576"):
        wr.read(xlsx([HEADER, [7]], lambda book: book.active.cell(1048576, 26, " ")))
    with refused("reaches to IV65536"):
        wr.read(xls(lambda sheet: sheet.write(65535, 255, " ")), sheet="Data")


@pytest.mark.parametrize("units", [["", "days", "days"], ["number", "days", "0/1"]])
def test_a_row_of_units_is_named_as_the_cause(units):
    rows = [["id", "time", "event"], units, [1, 30, 1], [2, 50, 0]]
    Path("t.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    for path in (xlsx(rows), "t.csv"):
        with refused("Row 2, under the header, seems to hold units"):
            wr.read(path)
