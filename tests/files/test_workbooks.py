"""A workbook's cells are read as they are shown."""

import datetime as dt
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from jaxunimodal.errors import InputError


def saved(book):
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def xlsx(cells, number_format=None):
    book = openpyxl.Workbook()
    book.active.append(["y", "x"])
    for i, cell in enumerate(cells):
        book.active.append([f"r{i}", cell])
        if number_format:
            book.active.cell(i + 2, 2).number_format = number_format
    return saved(book)


def edited(content, old, new):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(file, "w") as target:
        assert any(old in source.read(name) for name in source.namelist())
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return file.getvalue()


def ods(*cells):
    """Each cell is its attributes and its text."""
    rows = "".join(
        f"<table:table-row><table:table-cell {attributes}>"
        f"{text and f'<text:p>{text}</text:p>'}</table:table-cell></table:table-row>"
        for attributes, text in [('office:value-type="string"', "x"), *cells]
    )
    spaces = " ".join(f'xmlns:{name}="{name}"' for name in ("office", "table", "text", "calcext"))
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="s">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return file.getvalue()


ONE = ('office:value-type="float" office:value="1"', "1")


def test_true_is_a_code_but_no_measurement(read):
    with pytest.raises(InputError, match=r"Line 3 .* 'TRUE'"):
        read(xlsx([1, True, 2]))
    book = openpyxl.Workbook()
    for row in (["x", "lost"], [2.5, True], [3.5, False], [4.5, 1]):
        book.active.append(row)
    assert list(read(saved(book))) == ["x"]
    assert read(saved(book), beside=["lost"])["lost"].tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("number_format", "scale"),
    [("0%", 1), ("0.00%", 1), ("0.0%;[Red]-0.0%", 1), ('0.0"%"', 100), (r"0\%", 100), ("0_%", 100)],
)
@pytest.mark.parametrize("decimal", [None, ","])
def test_percentages(read, number_format, scale, decimal):
    found = read(xlsx([0.12, 0.07, None, 0.01234], number_format), decimal=decimal)["x"]
    np.testing.assert_allclose(
        found * scale, [12, 7, np.nan, 1.234], rtol=0 if scale == 1 else 1e-9
    )


def test_percentages_and_times_in_ods(read):
    share = ('office:value-type="percentage" office:value="0.12"', "12 %")
    assert read(ods(share, share))["x"].tolist() == [12, 12]
    time = ('office:value-type="time" office:time-value="PT25H00M01.5S"', "01:00")
    assert read(ods(time, time))["x"].dt.total_seconds().tolist() == [90_001.5] * 2


@pytest.mark.parametrize("number_format", ["h:mm", "mm:ss", "[h]:mm:ss", "[mm]:ss", "hh:mm:ss.00"])
def test_times(read, number_format):
    cells = [dt.time(1, 23, 45), dt.timedelta(hours=25, seconds=0.5), 0]
    assert read(xlsx(cells, number_format))["x"].dt.total_seconds().tolist() == [5025, 90_000.5, 0]


def test_dates_are_refused(read):
    with pytest.raises(InputError, match=r"Line 2 .* a date"):
        read(xlsx([dt.datetime(2020, 1, 5, 12)] * 2), "x")


def test_a_formula_needs_a_stored_value(read):
    content = edited(xlsx([1, "=1+1", 3]), b"<v></v>" if openpyxl.LXML else b"<v />", b"<v/>")
    formula = ('table:formula="of:=1+1"', "")
    for bad in (content, edited(content, b"<v/>", b"<v>0</v>"), ods(ONE, formula, ONE)):
        with pytest.raises(InputError, match=r"Line 3 .* no stored value"):
            read(bad)
    with pytest.raises(InputError, match="no stored value"):
        read(xlsx(["=1+1", "=2+2"]))
    assert read(edited(content, b"<v/>", b"<v>2</v>"))["x"].tolist() == [1, 2, 3]
    blank = edited(content, b'<c r="B3">', b'<c r="B3" t="str">')
    np.testing.assert_array_equal(read(blank)["x"], [1, np.nan, 3])


@pytest.mark.parametrize(
    "stored",
    [
        'office:value-type="string" office:string-value="" calcext:value-type="error"',
        'office:value-type="float" office:value="0"',
    ],
)
def test_errors_in_ods(read, stored):
    with pytest.raises(InputError, match=r"Line 3 .* '#DIV/0!'"):
        read(ods(ONE, (f'table:formula="of:=IF(2>1;1/0)" {stored}', "#DIV/0!"), ONE))


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_hidden_sheets_come_second(read, state):
    book = openpyxl.Workbook()
    lookup = book.create_sheet("lookup")
    lookup.sheet_state = state
    book.active["A1"], lookup["A1"], lookup["A2"] = "x", "x", 9
    with pytest.warns(UserWarning, match="hidden sheet 'lookup'"):
        assert read(saved(book))["x"].tolist() == [9]
    book.active["A2"] = 1
    assert read(saved(book))["x"].tolist() == [1]
    assert read(saved(book), sheet="lookup")["x"].tolist() == [9]


def test_a_binary_workbook_warns_that_its_cells_may_be_misread(read):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("xl/workbook.bin", b"")
    with pytest.raises(UserWarning, match=r"xlsb workbook.*Save it as xlsx"):
        read(file.getvalue())
