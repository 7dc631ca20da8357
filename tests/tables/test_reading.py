"""Tables as people save them, and as we write them."""

import csv
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcrobust import InputError
from hpcrobust.tables import reading
from hpcrobust.tables.headings import find_headings
from hpcrobust.tables.numbers import parse_number
from hpcrobust.tables.reading import read_table
from hpcrobust.tables.table import parse_table
from hpcrobust.tables.writing import table_bytes

NAMES = ["gap", "n_eff"]
CLEAN = "gap,n_eff\n1.5,-0.25\n2,1250.5\n"
EXPECTED = [[1.5, -0.25], [2, 1250.5]]
SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows": ("Mesuré à 25 °C\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "decimal commas": b"gap;n_eff\n1,5;-0,25\n2;1.250,5\n",
    "quoted decimal commas": b'"gap","n_eff"\n"1,5","-0,25"\n"2","1250,5"',
    "title": b'"Sweep of the gap, 2"\nGap\n5" wafer,a,b,c\n\n' + CLEAN.encode(),
    "separator line": b"sep=;\n" + CLEAN.replace(",", ";").encode(),
    "empty rows": b"\n,\ngap,n_eff\n\n1.5,-0.25\n , \n2,1250.5\n,\n",
    "extra columns": b',run,n_eff,note,gap,\n,#1,-0.25,"a,\nb",1.5,\n,#2,1250.5,,2,\n',
    "case and spaces": b" GAP , N eff\xc2\xa0\n 1.5 , -0.25\n2,1250.5\n",
    "units": b"gap (um),n_eff [1]\n1.5,-0.25\n2,1250.5\n",
    "units row": b"gap,n_eff\num,-\n1.5,-0.25\n2,1250.5\n",
    "repeated header": b"gap,n_eff\n1.5,-0.25\ngap,n_eff\n2,1250.5\n",
    "numpy": b"# gap n_eff\n1.5e+00   -2.5e-01\n# half way\n2.0e+00 1.2505e+03\n",
    "comsol": b"% Model,a.mph\n% gap (um),n_eff\n1.5,-0.25\n2,1250.5\n",
    "aligned": b"mesh size   gap (um)  n eff\n9 1.5 -0.25\n9  2   1250.5\n",
    "spaces and units": b"gap (um) n_eff\n1.5 -0.25\n2 1250.5\n",
    "footer": CLEAN.encode() + b"\nExported by Ada\n",
    "markdown": b"| gap | n_eff |\n|---|---|\n| 1.5 | -0.25 |\n| 2 | 1250.5 |\n",
}


def numbers(table, names=NAMES):
    cells = [[row[name] for name in names] for _, row in table.rows]
    return [
        [parse_number(c, table.notation) if isinstance(c, str) else c for c in r] for r in cells
    ]


def read(tmp_path, data, **options):
    (tmp_path / "sweep.csv").write_bytes(data)
    return read_table(tmp_path / "sweep.csv", NAMES, 100, **options)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_numbers(tmp_path, form):
    assert numbers(read(tmp_path, SAVED[form])) == EXPECTED


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "there is no header row"),
        (b"1,2\n3,4\n", "there is no header row"),
        (b"gap,n_eff\n\n1,5,2,5\n", "row 3: it has 4 cells and the header has 2"),
        (b"run gap n_eff\n1 2 3\n2 3\n", "row 3: it has 2 cells and the header has 3"),
        (b"gap,n_eff,gap\n1,2,3\n", "row 2: columns 1 and 3 are both 'gap', and differ"),
        (b'gap,n_eff,note\n1,2,"a\n3,4,b\n5,6,c\n', "row 2: a quote is never closed"),
        (b"gap,n_eff\n" + b"1,2\n" * 101, "more than the limit of 100 rows"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel file"),
        (b"PK\x03\x04broken", "cannot be read as an xlsx workbook"),
        (b"\x89PNG" + bytes(99), "neither text nor an xlsx workbook"),
    ],
    ids=range(10),
)
def test_refusal(tmp_path, data, words):
    with pytest.raises(InputError, match=f"sweep.csv: .*{words}"):
        read(tmp_path, data)


def write_table(path, rows):
    path.write_bytes(table_bytes(path, rows))


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(reading.MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 64 MiB"):
        read_table(tmp_path / "big.csv", NAMES, 100)
    monkeypatch.setattr(reading, "MAX_UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2**21))
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
        read_table(tmp_path / "big.xlsx", NAMES, 100)


def test_a_workbook_is_searched_for_the_sheet_and_the_header(tmp_path):
    rows = [["Sweep"], [], [None, "Gap", "n_eff"], [None, "1,5", -0.25], [], [None, 2, 1250.5]]
    table = read_table(workbook(tmp_path / "a.xlsx", notes=[["gap"]], data=rows), NAMES, 100)
    assert (numbers(table), [number for number, _ in table.rows]) == (EXPECTED, [4, 6])


def test_two_sheets_that_fit_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", march=[NAMES, [0, 0]], april=[NAMES, *EXPECTED])
    with pytest.raises(InputError, match=r"'march' and 'april' each have .* --sheet"):
        read_table(path, NAMES, 100)
    with pytest.raises(InputError, match=r"no sheet 'April'\. Did you mean 'april'"):
        read_table(path, NAMES, 100, "April")
    assert numbers(read_table(path, NAMES, 100, "april")) == EXPECTED


def test_names_that_differ_only_in_case_keep_their_own_columns():
    assert find_headings(["t", "T"], ["T (K)", "t"]) == {"t": [1], "T": [0]}
    assert find_headings(["t", "T"], ["T"]) == {"T": [0]}


FLOATS = st.floats(allow_nan=False, allow_infinity=False)
WORDS = st.text('abc ,;\t"µ', max_size=8)


@given(
    rows=st.lists(st.tuples(FLOATS, FLOATS, WORDS), min_size=1, max_size=5),
    delimiter=st.sampled_from(",;\t"),
    commas=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\n\n"]),
    title=WORDS,
    spell=st.sampled_from([str, str.upper, " {} ".format]),
)
def test_any_mix_of_forms_gives_the_same_numbers(
    tmp_path_factory, rows, delimiter, commas, encoding, ending, title, spell
):
    path = tmp_path_factory.getbasetemp() / "mixed.csv"
    with path.open("w", encoding=encoding, newline="") as file:
        file.write(title + ending)
        writer = csv.writer(file, delimiter=delimiter, lineterminator=ending)
        writer.writerow([spell("n_eff"), "note", spell("gap")])
        for gap, index, note in rows:
            texts = [f"{x:.16e}".replace(".", "," if commas else ".") for x in (index, gap)]
            writer.writerow([texts[0], note, texts[1]])
    assert numbers(read_table(path, NAMES, 100)) == [list(row[:2]) for row in rows]


@given(st.lists(st.sampled_from([*NAMES, *',;\t"\n #|-\0', "1.5"]), max_size=20).map("".join))
def test_any_text_is_read_or_refused_by_row(text):
    try:
        table = parse_table(text, NAMES)
    except ValueError as error:
        assert str(error).startswith(("row ", "there is no header row"))
    else:
        assert all(row.keys() == table.headings.keys() for _, row in table.rows)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_written_numbers_read_back_exactly(tmp_path, suffix):
    rows = [[0.1 + 0.2, -1 / 3], [5e-324, 1.7976931348623157e308], [1.234, 1e22]]
    write_table(tmp_path / f"a{suffix}", [NAMES, *rows])
    assert numbers(read_table(tmp_path / f"a{suffix}", NAMES, 100)) == rows


def test_written_text_stays_text(tmp_path):
    texts = ["=1+1", "+1", "-a", "@SUM(1)", "\t=1", "plain\x1b"]
    write_table(tmp_path / "a.csv", [[*texts, -1.5, float("nan")]])
    assert (tmp_path / "a.csv").read_text() == "'=1+1,'+1,'-a,'@SUM(1),'\t=1,plain,-1.5,\n"
    write_table(tmp_path / "a.xlsx", [texts])
    (cells,) = openpyxl.load_workbook(tmp_path / "a.xlsx").active.rows
    assert [(c.value, c.data_type) for c in cells] == [(t.strip("\x1b"), "s") for t in texts]


@given(st.text(st.characters(exclude_categories=()) | st.sampled_from("\ufffe\uffff\ud800\0\r<&")))
@settings(max_examples=25)
def test_any_text_gives_a_workbook_that_opens(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.xlsx"
    write_table(path, [[f"a{text}z", float("inf"), "\U0001f600" * 20_000]])
    ((cell, infinite, long),) = openpyxl.load_workbook(path).active.values
    assert (cell[0], cell[-1], infinite, len(long)) == ("a", "z", "inf", 16_383)
