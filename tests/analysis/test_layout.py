"""Both reports on paper and on a phone."""

import base64
import io
import re
import shutil
import unicodedata

import pytest
from pypdf import PdfReader

from study import api
from study.analysis.report import write_report
from tests.analysis.constructed import make_study
from tests.browser import browser_page

pytestmark = pytest.mark.slow
# A4 less the margins, in CSS pixels.
PAPER_WIDTH, PAPER_HEIGHT = int((210 - 28) / 25.4 * 96), int((297 - 28) / 25.4 * 96)
LONG = "a_file_or_subject_with_a_long_name_and_no_space_" * 3
OVERFLOWING = """([width, height]) => [...document.body.querySelectorAll("*")].filter(each => {
  const box = each.getBoundingClientRect(), inside = each.clientWidth && each.scrollWidth > each.clientWidth + 1;
  return inside || box.right > width + 1 || (each.matches("img, .short, tr") && box.height > height);
}).map(each => each.outerHTML.slice(0, 120))"""


@pytest.fixture(scope="module", params=["study", "evaluation", "crowded"])
def report(request, tmp_path_factory, finished_study, cohort):
    workspace = tmp_path_factory.mktemp("layout")
    if request.param == "crowded":
        columns = ["Rule", *(f"Feature {number}" for number in range(30))]
        folder = make_study(
            workspace,
            subjects=(LONG, *(f"p{number}" for number in range(29))),
            trials=30,
            nested=True,
            fails=lambda number, params: LONG if number == 5 else None,
            explanations=[{"title": "Wide", "columns": columns, "rows": [[LONG, *[0.1234] * 30]] * 31}],
            changes={"warnings": [f"Skipped {LONG} {number}" for number in range(12)], "command": f"study {LONG}"},
        )
        return write_report(folder)
    shutil.copytree(finished_study.folder, workspace / "studies/first")
    if request.param == "study":
        return api.report("first", traces=True, workspace=workspace)
    return workspace / api.evaluate("first", cohort, traces=True, workspace=workspace)["report"]


def squeezed(text):
    return re.sub(r"\s", "", unicodedata.normalize("NFKC", text))  # a PDF has ligatures


def test_on_paper_nothing_overflows_is_folded_away_or_is_stranded(report):
    with browser_page(PAPER_WIDTH) as page:
        page.goto(report.as_uri())
        page.emulate_media(media="print")
        sheets = PdfReader(io.BytesIO(page.pdf(format="A4"))).pages
        assert page.evaluate(OVERFLOWING, [PAPER_WIDTH, PAPER_HEIGHT]) == []
        headings = {squeezed(each) for each in page.locator("h2, h3, h4, summary").all_text_contents()}
        wanted = page.locator("th:last-child, details td:last-child, details li").all_text_contents()
    texts = [sheet.extract_text() for sheet in sheets]
    printed = squeezed("".join(texts))
    assert [each for each in wanted if squeezed(each) not in printed] == []
    assert [text[-60:] for text in texts if squeezed(text.strip().split("\n")[-1]) in headings] == []


def test_on_a_phone_the_page_fits_and_the_charts_can_be_read(report):
    with browser_page(390) as page:
        page.goto(report.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        charts = page.evaluate("[...document.images].map(each => [each.alt, each.src, each.width])")
        targets = page.evaluate("[...document.links].map(each => !!document.getElementById(each.hash.slice(1)))")
    assert len(targets) > 4 and all(targets)
    assert len(charts) > 3
    for title, address, shown_width in charts:
        svg = base64.b64decode(address.partition(",")[2]).decode()
        own_width = float(re.search(r'viewBox="0 0 ([\d.]+)', svg)[1])
        smallest = min(map(float, re.findall(r"font(?:-size)?: (?:\d+ )?([\d.]+)px", svg)))
        assert smallest * shown_width / own_width >= 8, title
