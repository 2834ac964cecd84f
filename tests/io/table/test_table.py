"""Tables as people save them give the array of the clean file, or a message that names the problem."""

import csv
import datetime
import io
import json
import re
import unicodedata
import zipfile
from contextlib import nullcontext

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import noisecorr as nc

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")

Y = np.array([[3, 0.5, -1.25], [0, 1234.5, 2], [7, np.nan, 0.125], [1, 2.75, 1e-5]])
CONDITIONS = {"size": [10, 22.5, 10, 22.5], "image": ["café", "café", "none", "none"]}
FRAME = pd.DataFrame(CONDITIONS).join(pd.DataFrame(Y, columns=["n1", "n2", "n3"]))
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, *LINES = CLEAN.splitlines()
EUROPEAN = FRAME.to_csv(index=False, sep=";", decimal=",", lineterminator="\n")


@pytest.fixture
def load(tmp_path):
    def load(content, conditions=("size", "image"), **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return nc.load_table(path, conditions, **{"layout": "trials", **options})

    return load


def assert_clean(responses):
    expected = nc.from_trials(Y, CONDITIONS, neurons=["n1", "n2", "n3"], layout="trials")
    xr.testing.assert_equal(responses, expected)


def lines(*parts):
    return "\n".join(parts) + "\n"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def rewritten(xlsx, old, new):
    """A workbook with its first sheet's XML edited, as programs other than openpyxl write it."""
    with zipfile.ZipFile(io.BytesIO(xlsx)) as source, zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if name.endswith("sheet1.xml"):
                content, count = re.subn(old, new, content)
                assert count
            target.writestr(name, content)
    return file.getvalue()


ROWS = [list(FRAME), *FRAME.astype(object).where(FRAME.notna(), None).to_numpy().tolist()]
FORMULA = workbook(data=[ROWS[0], [10, "café", "=1+2", 0.5, -1.25], *ROWS[2:]])
SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": EUROPEAN.replace("1234,5", "1.234,5"),
    "thousands spaces": EUROPEAN.replace("1234,5", "1\u00a0234,5"),
    "exponents": FRAME.to_csv(index=False, sep=";", float_format="%.4e"),
    "typographic minus": CLEAN.replace("-1.25", "\u22121.25"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "crcrlf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "all quoted": FRAME.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "spaces": CLEAN.replace(",", " , "),
    "title": "Mouse 7; V1, day 2\n\n" + CLEAN,
    "title that names the conditions": "size,image\nExported,2024\n" + CLEAN,
    "title with another separator": "sep=;\na, b, c, d, e, f, g\n" + EUROPEAN,
    "empty rows": lines("", ",,,,", HEADER, "", *LINES[:2], "  ", *LINES[2:], ",,,,"),
    "empty columns": lines(*(f",{line.replace(',', ',,', 2)}," for line in (HEADER, *LINES))),
    "header case and spaces": lines(" Size,IMAGE\u00a0, N1 ,N2,n3", *LINES),
    "numpy header": "# " + CLEAN,
    "pandas index": FRAME.to_csv(),
    "shuffled index": FRAME.set_axis([9, 2, 14, 2]).to_csv(),
    "index saved twice": pd.read_csv(io.StringIO(FRAME.to_csv()), keep_default_na=False).to_csv(),
    "reset index": FRAME.reset_index().to_csv(index=False),
    "R row names": FRAME.to_csv(index_label=False),
    **{f"missing as {mark}": FRAME.to_csv(index=False, na_rep=mark) for mark in ("NA", "n/a", "NaN", "#N/A", " ")},
    "xlsx": workbook(data=ROWS),
    "xlsx with margins": workbook(data=[["Title"], [], *([None, *row] for row in ROWS)]),
    "xlsx after notes": workbook(notes=[["size", "in degrees"]], data=ROWS),
    "xlsx of text": workbook(data=[line.split(";") for line in EUROPEAN.splitlines()]),
    "xlsx that understates its size": rewritten(workbook(data=ROWS), rb'ref="A1:E5"', b'ref="A1:C3"'),
    "xlsx with a formula": rewritten(FORMULA, rb"<v ?/>|<v></v>", b"<v>3</v>"),
}


@pytest.mark.parametrize("name", SAME)
def test_every_way_of_saving_gives_the_same_array_in_silence(load, name):
    assert_clean(load(SAME[name]))


@pytest.mark.parametrize(
    ("content", "row"),
    [
        (lines(HEADER, "deg,,Hz,Hz,Hz", *LINES), 2),
        (lines(HEADER, *LINES[:2], HEADER, *LINES[2:]), 4),
        (lines(HEADER, *LINES, "", "Recorded on rig 2"), 7),
        (lines(HEADER, *LINES, "Total,,11,1237.75,0.875"), 6),
    ],
)
def test_rows_that_are_not_trials_are_skipped_and_named(load, content, row):
    with pytest.warns(nc.NoisecorrWarning, match=f"not trials: {row} "):
        assert_clean(load(content))


def test_a_mean_row_is_no_trial_even_where_it_lands_on_a_condition(load):
    with pytest.warns(nc.NoisecorrWarning, match="'Mean'"):
        responses = load("trial,size,n1,n2\n1,1,5,0\n2,2,3,1\n3,3,4,2\nMean,2,4,1\n", "size", neurons="n*")
    assert responses.sizes["trial"] == 3


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("trial", [1, 2, 1, 2]),
        ("TrialStart", [0.5, 4.1, 2.2, 9.3]),
        ("date", ["2024-03-14"] * 4),
        ("day 1", [3, 1, 4, 1]),
        ("Datum", ["14.03.2024"] * 4),
        ("x1", [45365] * 4),
        ("x1", [20240314, 20240314, 20240315, 20240315]),
        ("x1", [5, 6, 7, 8]),
        ("Versuch", [3, 1, 4, 1]),
        ("rewarded", [True, False, True, True]),
        ("notes", [None] * 4),
    ],
)
def test_bookkeeping_is_not_taken_for_a_neuron(load, name, values):
    with pytest.warns(nc.NoisecorrWarning, match=f"not taken for neurons: {name} "):
        responses = load(FRAME.assign(**{name: values}).to_csv(index=False))
    assert_clean(responses)
    assert name in json.loads(responses.attrs["notes"])[0]


def test_spreadsheet_dates_are_not_neurons(load):
    rows = [[*ROWS[0], "x1"], *([*row, datetime.date(2024, 3, 14)] for row in ROWS[1:])]
    with pytest.warns(nc.NoisecorrWarning, match=r"x1 \(text or dates\)"):
        assert_clean(load(workbook(data=rows)))


def test_trial_numbers_become_ids_and_name_dropped_trials(load):
    content = "Trial No.,size,n1,n2\n11,1,5,0\n12,NA,3,1\n14,2,4,0\n"
    with pytest.warns(nc.NoisecorrWarning, match=r"Dropped 1 trial \(no value of size\): 12"):
        responses = load(content, "size")
    assert responses.trial_id.values.tolist() == [11, 14]
    assert responses.values.tolist() == [[5, 4], [0, 0]]


@pytest.mark.parametrize(
    ("content", "ids", "uncertain"),
    [
        ("size,AVAL,AVAR\n1,5,0\n2,3,1\n1,4,0\n", ["aval", "avar"], "AVAL, AVAR"),
        ("size,V1,V2,V3\n1,1,5,0\n2,2,3,1\n1,3,4,0\n", ["v1", "v2", "v3"], "V1"),
        ("size,n1,n2,pc1\n1,1,5,0\n2,0,3,1\n1,3,4,0\n", ["n1", "n2", "pc1"], "pc1"),
    ],
)
def test_an_uncertain_column_is_never_taken_in_silence(load, content, ids, uncertain):
    with pytest.warns(nc.NoisecorrWarning, match=rf"could be something else: {uncertain}\."):
        assert load(content, "size").neuron.values.tolist() == ids


def test_numbered_neurons_are_kept_whether_silent_unobserved_or_oddly_named(load):
    responses = load("size,time cell 1,time cell 2,time cell 3\n1,0,,2\n2,0,,1\n1,0,,5\n", "size")
    np.testing.assert_array_equal(responses, [[0, 0, 0], [np.nan] * 3, [2, 1, 5]])


def test_a_trial_with_no_responses_is_still_a_trial(load):
    responses = load("image,n1,n2\na,1,2\nb,3,1\na,NA,NA\n", "image")
    np.testing.assert_array_equal(responses, [[1, 3, np.nan], [2, 1, np.nan]])


def test_neurons_can_be_named_or_matched(load):
    content = FRAME.assign(licks=[3, 1, 4, 1]).to_csv(index=False)
    assert_clean(load(content, neurons="N*"))
    responses = load(content, neurons=["Licks", "n1"])
    assert responses.neuron.values.tolist() == ["Licks", "n1"]
    assert responses.values.tolist() == [[3, 1, 4, 1], [3, 0, 7, 1]]


def test_whole_numbers_in_the_header_are_integer_ids(load):
    for content in ("size,17,4\n1,5,0\n2,3,1\n", workbook(data=[["size", 17, 4], [1, 5, 0], [2, 3, 1]])):
        assert load(content, "size").sel(neuron=17).values.tolist() == [5, 3]
        assert load(content, "size", neurons=[4]).sel(neuron=4).values.tolist() == [0, 1]


def test_options_reach_the_array_which_can_be_saved_and_loaded_again(load, tmp_path):
    content = "Dir (deg),kind,n1,n2\n0,1,5,0\n90,blank,3,1\n360,1,4,2\n90,blank,1,1\n"
    options = {"periods": {"angle": 360}, "categorical": "kind", "units": "spikes", "layout": "grid"}
    responses = load(content, {"angle": "dir (deg)", "kind": "kind"}, **options)
    assert responses.sel(neuron="n1", angle=0, kind="1").values.tolist() == [5, 4]
    assert (responses.angle.period, responses.units) == (360, "spikes")
    xr.testing.assert_identical(eval(responses.attrs["call"]), responses)
    responses.to_netcdf(tmp_path / "saved.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "saved.nc"), responses)


@pytest.mark.parametrize(
    ("cells", "options", "expected", "warning"),
    [
        (["1,234", "0,5"], {}, [1.234, 0.5], None),
        (["1.234", "0.5"], {}, [1.234, 0.5], None),
        (["1.234", "2.000,5"], {}, [1234, 2000.5], None),
        (["1.234", "0,5"], {}, [1234, 0.5], "read as 1234"),
        (["1,234", "5,678"], {}, [1.234, 5.678], "ambiguous.*read as 1.234"),
        (["1,234", "987"], {"decimal": "."}, [1234, 987], None),
        (["1,234", "987"], {"decimal": ","}, [1.234, 987], None),
        (["1.234e+00", "2.000e+00"], {}, [1.234, 2], None),
    ],
)
def test_the_decimal_mark_follows_the_plain_cells(load, cells, options, expected, warning):
    with pytest.warns(nc.NoisecorrWarning, match=warning) if warning else nullcontext():
        responses = load(lines("size;unit", *(f"1;{cell}" for cell in cells)), "size", neurons="unit", **options)
    assert responses.values.tolist() == [expected]


def test_sheet_and_encoding_settle_what_is_ambiguous(load):
    assert_clean(load(workbook(first=ROWS[:3], Second=ROWS), sheet="second"))
    russian = CLEAN.replace("café", "кафе").encode("cp1251")
    assert load(russian, encoding="cp1251").image.values[0] == "кафе"


REFUSED = [
    (CLEAN.replace("café", "кафе").encode("cp1251"), {}, "encoding is ambiguous.*line 2"),
    (CLEAN.encode().replace("é".encode(), b"\xe9", 1), {}, "encoding is ambiguous"),
    (CLEAN.encode("utf-16")[:-1], {}, "not valid utf-16"),
    (CLEAN, {"encoding": "klingon"}, "no text encoding called"),
    ('size,image,n1,n2\n1,a,"1,234",2\n', {}, "'1,234' is ambiguous: it is 1.234 .* or 1234"),
    ("size;image;n1;n2\n1;a;1.234;2\n2;a;987;1\n", {}, "'1.234' is ambiguous"),
    ("size;image;n1;n2\n1;a;1.234;0.5\n2;a;9;0,5\n", {}, "'1.234' is ambiguous"),
    (CLEAN, {"decimal": ","}, "does not fit decimal"),
    (CLEAN, {"decimal": "comma"}, "decimal must be"),
    (CLEAN.replace("2.75", "2,75"), {}, "Row 5 has 6 cells but the header has 5"),
    (CLEAN[:-12], {}, "Row 5 has 3 cells.*cut off"),
    (FRAME.assign(notes=["", '"', "", ""]).to_csv(index=False).replace('""""', '"'), {}, "mark in row 3 is left open"),
    *(
        (CLEAN.replace("2.75", cell), {}, f"Row 5 of column 'n2' holds '{re.escape(cell)}'")
        for cell in ("#DIV/0!", "inf", "1e999", "-", "10²", "1_0", "2.7.5")
    ),
    (CLEAN.replace("\n10.0", "\nblank", 1), {}, r"Row 2 of column 'size' holds 'blank'.*categorical=\['size'\]"),
    (FORMULA, {}, "Row 2 of column 'n1' holds 'a formula with no saved result'"),
    (CLEAN.replace("n3", "n2"), {}, "these repeat: n2"),
    (CLEAN.replace("n3", "image"), {}, "Several columns are called 'image'"),
    (CLEAN.replace("size", "area"), {}, "no column 'size'. Its columns seem to be area, image, n1"),
    (CLEAN, {"neurons": ["n9"]}, "no column 'n9'"),
    (CLEAN, {"neurons": "unit*"}, "No column matches"),
    (CLEAN, {"neurons": ["size"]}, "both a condition and a neuron"),
    (CLEAN, {"neurons": []}, "names no column"),
    (CLEAN, {"periods": {"angle": 360}}, "periods names 'angle'"),
    ("size,image,n1,n2,foo,bar\n1,a,1,2,3,4\n", {}, "ambiguous whether these columns are neurons: foo, bar"),
    ("size,image,neuron,count\n1,a,1,2\n1,a,2,5\n", {}, "Pivot the table"),
    ("size,image,time\n1,a,1\n", {}, "No column looks like a neuron"),
    (CLEAN.replace(",", " "), {}, "only one column"),
    (HEADER, {}, "no rows of numbers"),
    ("", {}, "is empty"),
    (CLEAN, {"sheet": "data"}, "text file"),
    (workbook(first=ROWS, second=ROWS), {}, "Several sheets .* 'first', 'second'"),
    (workbook(data=ROWS), {"sheet": "other"}, "Its sheets are 'data'"),
    (workbook(data=ROWS)[:900], {}, "cut off, damaged"),
    (rewritten(workbook(data=ROWS), rb"</sheetData>", b""), {}, "cut off, damaged"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, r"old \.xls"),
    (b"\x89HDF\r\n", {}, "use load_nwb"),
    (b"\x93NUMPY\x01\x00v\x00", {}, "neither text nor xlsx"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSED, ids=[case[2] for case in REFUSED])
def test_what_is_ambiguous_or_broken_is_named(load, content, options, message):
    with pytest.raises(ValueError, match=message):
        load(content, **options)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"):
        nc.load_table(tmp_path / "absent.csv", "size")


def test_empty_cells_beside_a_table_count_against_no_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("noisecorr.io.table.formats.MAX_CELLS", 1000)
    rows, book = [["size", "a", "b"], *([n % 2, n * n % 5, n % 3] for n in range(8))], openpyxl.Workbook()
    for number, row in enumerate(rows, 1):
        book.active.append(row)
        book.active.cell(number, 500).number_format = "0%"
    book.save(tmp_path / "padded.xlsx")
    (tmp_path / "padded.csv").write_text("".join(",".join(map(str, row)) + "," * 500 + "\n" for row in rows))
    for name in ("padded.xlsx", "padded.csv"):
        assert nc.load_table(tmp_path / name, "size", neurons=["a", "b"], layout="trials").shape == (2, 8)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS"])
def test_a_table_past_the_limits_is_refused(load, monkeypatch, limit):
    monkeypatch.setattr(f"noisecorr.io.table.formats.{limit}", 10)
    for content in (CLEAN, SAME["xlsx"]):
        with pytest.raises(ValueError, match=r"limit of .* from_trials"):
            load(content)


@settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    y=arrays(float, st.tuples(st.integers(1, 6), st.integers(1, 4)), elements=st.floats(allow_infinity=False)),
    marks=st.sampled_from([",.", ";.", "\t.", ";,", "\t,", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    index=st.booleans(),
    title=st.sampled_from(["", "Größe, 3; x\n\n"]),
)
def test_what_pandas_writes_comes_back_exactly(load, y, marks, encoding, line_end, index, title):
    frame = pd.DataFrame(y).add_prefix("unit_").assign(size=np.arange(len(y)) + 0.5)
    text = title + frame.to_csv(sep=marks[0], decimal=marks[1], lineterminator=line_end, index=index)
    np.testing.assert_array_equal(load(text.encode(encoding), "size", neurons="unit_*"), y.T)


@pytest.mark.parametrize("name", ["reach_chewie", "v1_2p_park"])
def test_real_recordings_come_back_exactly(load, recordings, name):
    data = np.load(recordings / f"{name}.npz")
    y = data["y"].astype(float)
    frame = pd.DataFrame(y).add_prefix("cell ").assign(direction=data["x"][:, 0], trial=range(len(y)))
    responses = load(frame.to_csv(sep=";", decimal=","), "direction", periods={"direction": 360})
    np.testing.assert_array_equal(responses, y.T)


def test_a_mask_of_columns_goes_by_its_labels(load):
    mask = pd.Series([True, False, True], index=["n3", "n2", "n1"])
    np.testing.assert_array_equal(load(CLEAN, neurons=mask).sel(neuron=["n1", "n3"]).T, Y[:, [0, 2]])


def test_a_neuron_that_is_lost_partway_is_unobserved(load):
    counts = np.random.default_rng(0).poisson([8, 8, 0.05], (120, 3)).astype(float)
    counts[70:, 0], counts[100, 0] = 0, 1
    frame = pd.DataFrame(counts).add_prefix("unit_").assign(trial=np.arange(1, 121), size=np.arange(120) % 3)
    np.testing.assert_array_equal(load(frame.to_csv(index=False), "size", keep_silence=True).T, counts)
    with pytest.warns(nc.NoisecorrWarning, match=r"allow: unit_0 \(trials 71 to 120\)\."):
        responses = load(frame.to_csv(index=False), "size")
    counts[70:, 0] = np.nan
    np.testing.assert_array_equal(responses.T, counts)
