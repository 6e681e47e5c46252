"""The README and the model cards quote docs/results.md, and must agree with it.

A comment after some figures names their source: `F is 0.95 <!-- results: Heading / Row -->`. The row is a table row's
first cell, or else words from a paragraph, under that heading. A comment covers the figures before it, back to the
last such comment or the start of its paragraph, list item or table row.
"""

import dataclasses
import re

import pytest
from fixtures import ROOT

# An earlier model is kept for its gin files, and is no longer measured.
CARDS = [card for card in sorted(ROOT.glob("n2n_jax/weights/*/README.md")) if not card.parent.match("*_compact")]
# Every figure under these headings must name its source.
SCORE_HEADINGS = {
    ROOT / "README.md": "How good it is",
    **dict.fromkeys(CARDS, "Scores"),
}
SOURCE = re.compile(r"<!-- results: (.+?) / (.+?) -->")
FIGURE = re.compile(
    r"""(?<![\w.])(?:
      (?P<percent>\d+(?:\.\d+)?)%
    | (?P<part>\d+)\ of\ (?P<whole>\d+)\b
    | under\ (?P<bound>\d+(?:\.\d+)?)\ (?P<unit>s|MB|GB)\b
    | (?P<score>[01]\.\d{2,})(?!\d|\ m?s\b)
    )""",
    re.VERBOSE,
)


@dataclasses.dataclass(frozen=True)
class Passage:
    """A paragraph, a list item, or a table's row."""

    heading: str
    text: str
    # A row's cells, with their columns' titles.
    cells: tuple[tuple[str, str], ...] = ()


def split_row(row):
    return [cell.strip() for cell in row.strip().strip("|").split("|")]


def passages_of(markdown):
    heading = ""
    prose = re.sub(r"```.*?```", "", markdown, flags=re.DOTALL)
    for block in re.split(r"\n\s*\n", prose):
        lines = block.strip().splitlines()
        if lines and lines[0].startswith("#"):
            heading = lines.pop(0).lstrip("# ")
        if lines and lines[0].startswith("|"):
            for row in lines[2:]:
                yield Passage(heading, row, tuple(zip(split_row(lines[0]), split_row(row), strict=False)))
        else:
            for item in re.split(r"\n(?=- )", "\n".join(lines)):
                yield Passage(heading, " ".join(item.split()))


def find_source(results, heading, label):
    section = [passage for passage in results if passage.heading == heading]
    rows = [passage for passage in section if passage.cells and passage.cells[0][1].replace("`", "") == label]
    return rows or [passage for passage in section if not passage.cells and label in passage.text]


def value_of(figure):
    """The figure as a share, and the size of its last digit."""
    if figure["part"]:
        return int(figure["part"]) / int(figure["whole"]), 0.001
    written = figure["percent"] or figure["score"]
    scale = 0.01 if figure["percent"] else 1
    return float(written) * scale, 10 ** -len(written.partition(".")[2]) * scale


def agrees(figure, source_text):
    """A score is one of the source's, rounded. `under 6 s` is above the first that the source gives in that unit."""
    if figure["bound"]:
        measured = re.search(rf"([\d.]+) {figure['unit']}\b", source_text)
        return bool(measured) and float(measured[1]) < float(figure["bound"])
    value, last_digit = value_of(figure)
    measured = [value_of(found)[0] for found in FIGURE.finditer(source_text) if not found["bound"]]
    return any(abs(value - number) <= last_digit / 2 + 1e-9 for number in measured)


def source_text_for(column, sources):
    """Only the cell in the column of the same title, where there is one. Never a row's own label."""
    cells = [cell for source in sources for cell in source.cells[1:]]
    if same_column := [text for title, text in cells if title == column]:
        return " ".join(same_column)
    return " ".join([text for _, text in cells] or [source.text for source in sources])


def faults_of(passage, results, needs_sources):
    comments = list(SOURCE.finditer(passage.text))
    for comment in comments:
        if not find_source(results, *comment.groups()):
            yield f"docs/results.md has no {comment[1]} / {comment[2]}"
    without_comments = SOURCE.sub(lambda comment: " " * len(comment[0]), passage.text)
    for figure in FIGURE.finditer(without_comments):
        comment = next((comment for comment in comments if comment.start() >= figure.end()), None)
        if comment is None:
            if needs_sources:
                yield f"{figure[0]} is followed by no <!-- results: Heading / Row -->"
            continue
        column = passage.cells[passage.text.count("|", 0, figure.start()) - 1][0] if passage.cells else None
        sources = find_source(results, *comment.groups())
        if sources and not agrees(figure, source_text_for(column, sources)):
            yield f"{figure[0]} is not in {comment[1]} / {comment[2]}"


def faults(page, results_page, score_heading):
    results = list(passages_of(results_page))
    passages = passages_of(page)
    return [fault for passage in passages for fault in faults_of(passage, results, passage.heading == score_heading)]


@pytest.mark.parametrize("page", SCORE_HEADINGS, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_a_page_quotes_the_measured_figures(page):
    text = page.read_text()
    heading = SCORE_HEADINGS[page]
    assert any(FIGURE.search(passage.text) for passage in passages_of(text) if passage.heading == heading)
    assert faults(text, (ROOT / "docs/results.md").read_text(), heading) == []


RESULTS = """
## Drums

| Steps | MDB | ENST | Time |
|---|---|---|---|
| 1 | 0.900 | 0.800 | 3.1 s, 280 MB |
| `2` | 0.946 | 0.975 | 5.5 s, 290 MB |

A peer gets 0.852.
"""
TWO_STEPS = "<!-- results: Drums / 2 -->"


@pytest.mark.parametrize(
    ("text", "fault_count"),
    [
        (f"F is 0.946, or 0.95, or 95%, in 39 of 40, at 50 ms, in under 6 s. {TWO_STEPS}", 0),
        (f"F is 0.95 {TWO_STEPS}, and a peer's 0.85. <!-- results: Drums / peer -->", 0),
        (f"| | MDB | ENST |\n|---|---|---|\n| Ours | 0.946 | 0.975 {TWO_STEPS} |", 0),
        (f"| | MDB | ENST |\n|---|---|---|\n| Swapped | 0.975 | 0.946 {TWO_STEPS} |", 2),
        (f"F is 0.947, or 0.94, or 96%, in 38 of 40, in under 5 s and under 285 MB. {TWO_STEPS}", 6),
        (f"Another row's F is 0.900. {TWO_STEPS}", 1),
        (f"F is 0.946 {TWO_STEPS}, and this 0.946 has no source.", 1),
        ("F is 0.946. <!-- results: Drums / 3 -->", 1),
    ],
)
def test_the_check_tells_right_figures_from_wrong(text, fault_count):
    assert len(faults(f"## Scores\n\n{text}", RESULTS, "Scores")) == fault_count
