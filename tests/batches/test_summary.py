"""Users' text stays text in the summary table and the index page."""

import re
from html.parser import HTMLParser
from unittest import mock

import pytest
from commands import hold_open, read_summary
from hypothesis import given, settings
from hypothesis import strategies as st

from noisecorr.batches import page
from noisecorr.batches.folder import Folder
from noisecorr.batches.questions import Questions
from noisecorr.batches.summary import Estimate, write_summary


class Page(HTMLParser):
    def __init__(self, out):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed((out / "index.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, attrs))

    def handle_data(self, data):
        self.text += data if self.lasttag != "script" else ""


@pytest.fixture(autouse=True, scope="module")
def without_bokehs_script():
    with mock.patch("noisecorr.reports.embedding.library", str):
        yield


def written(out, text):
    questions = Questions([text], text, {text: [text, "b"]})
    estimate = Estimate(name=f"r[{text}]", title=text, groups=[text], given=True, contrast=True, numbers={"": -0.25})
    answered = {"asked": questions.asked(), "estimates": [estimate], "unanswered": [text], "group_sizes": text}
    answered |= {"converged": True, "likelihood": "gaussian", "transform": "none"}
    rows = [
        {"source": text, "status": "failed", "error": text},
        {"source": "b", "status": "done", "folder": "b-1", "warnings": [text], f"fisher_information_{text}": -0.25},
    ]
    rows[1] |= answered
    write_summary(rows, Folder(out, "batch", managed=True), page.Page(questions).html(rows))
    return out


def test_ordinary_text_and_numbers_are_unchanged(tmp_path):
    text = 'souris/été <1>, "a-b" & c.nwb'
    rows = read_summary(written(tmp_path, text))
    assert rows[text]["error"] == text
    assert rows["b"][f"fisher_information_{text}"] == "-0.25"
    shown = Page(tmp_path)
    assert shown.text.count(text) == 11
    assert ("a", [("href", "b-1/report.html")]) in shown.tags


def test_a_table_that_is_open_in_excel_gets_a_spare_until_it_is_closed(tmp_path, monkeypatch):
    folder, rows = Folder(written(tmp_path, "first"), "batch", managed=True), [{"source": "later", "status": "pending"}]
    with monkeypatch.context() as excel:
        hold_open(excel, "summary.csv")
        assert "The table is in summary.latest.csv" in write_summary(rows, folder, "later")
    assert "later" in Page(tmp_path).text and "later" in (tmp_path / "summary.latest.csv").read_text(encoding="utf-8")
    assert not write_summary(rows, folder, "later")
    assert list(read_summary(tmp_path)) == ["later"] and not (tmp_path / "summary.latest.csv").exists()


@pytest.fixture(scope="module")
def plain_tags(tmp_path_factory):
    return Page(written(tmp_path_factory.mktemp("summary"), "plain")).tags


@settings(derandomize=True, max_examples=20, deadline=None, database=None)
@given(st.lists(st.sampled_from([*"=+-@;,\"' \t\r\n{}a\udcff", "<script>", "</td>", "<!--"]), min_size=1).map("".join))
def test_no_text_becomes_a_formula_or_a_tag(tmp_path_factory, plain_tags, text):
    out = tmp_path_factory.mktemp("summary")
    assert Page(written(out, text)).tags == plain_tags
    rows = list(read_summary(out).values())
    assert len(rows) == 2
    cells = [cell for row in rows for cell in (*row, *row.values()) if cell != "-0.25"]
    assert not [part for cell in cells for part in cell.split(";") if re.match(r'[\s"]*[-=+@]', part)]
