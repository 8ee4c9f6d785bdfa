"""A report as one self-contained HTML page. Every text is escaped."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import attrs

from pbee import __version__
from pbee.cautions import ranked
from pbee.io.read_report import format_read_reports
from pbee.report.title_block import TitleBlock
from pbee.text import find_text_columns, format_cell

if TYPE_CHECKING:
    import jinja2

# The printable height of US Letter, in points, and the smallest scale of a first page.
_PAGE_HEIGHT, _MIN_ZOOM = 700, 0.7


@attrs.frozen
class Headline:
    """One of the key results at the top of a report."""

    label: str
    value: str
    note: str = ""


@attrs.frozen
class Chart:
    """A plot as SVG; `chart` makes one from a matplotlib figure. A `wide` one spans two columns."""

    svg: str = attrs.field(repr=False)
    caption: str
    wide: bool = False


@attrs.frozen
class Grid:
    """A table. Numbers are set flush right, and all but integers are rounded to three figures."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""


@attrs.frozen
class Bullets:
    """A bulleted list."""

    items: Sequence[str]


@attrs.frozen
class Fold:
    """Detail within a section, which opens on a click and in print."""

    title: str
    blocks: Sequence[str | Chart | Grid | Bullets]


@attrs.frozen
class Section:
    """A heading over blocks. A string is a paragraph, and charts that follow each other sit side by side.

    A `folded` section opens on a click and in print.
    """

    title: str
    blocks: Sequence[str | Chart | Grid | Bullets | Fold]
    folded: bool = False


@attrs.frozen(kw_only=True)
class Report:
    """A page. Its `warnings` are ranked, and the notes among them set apart. With `one_page` it prints on one sheet.

    In print, the first page ends before the warnings, which name keys. A report with a `front`, the blocks that follow
    the headlines, has that page to itself.
    """

    title: str
    subtitle: str = ""
    lead: str = ""
    headlines: Sequence[Headline] = ()
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = ()
    one_page: bool = False
    front: Sequence[str | Grid | Bullets] = ()
    title_block: TitleBlock = attrs.field(factory=TitleBlock)

    def html(self) -> str:
        """Render the page."""
        return _get_environment().get_template("page.html").render(report=self, version=__version__)

    def _repr_html_(self) -> str:
        # A frame keeps the page's style from the notebook's.
        return _get_environment().get_template("frame.html").render(title=self.title, page=self.html())

    def __repr__(self) -> str:
        return f"<Report {self.title!r}: {', '.join(section.title for section in self.sections)}>"


def reading_sections(provenance: Mapping[str, Any]) -> list[Section]:
    """Return the section that reports how each file in `provenance` was read, or none if no file was."""
    readings = format_read_reports(provenance.get("readings", ()))
    blocks: list[Any] = [block for title, lines in readings for block in (f"{title}.", Bullets(lines))]
    return [Section("How the files were read", blocks, folded=True)] if blocks else []


def reading_lines(provenance: Mapping[str, Any]) -> list[str]:
    """Return the lines that report in a terminal how each file in `provenance` was read."""
    readings = format_read_reports(provenance.get("readings", ()))
    return [line for title, items in readings for line in ("", f"{title}:", *(f"  {item}" for item in items))]


def render_card(
    name: str, fields: Mapping[str, str], plots: Sequence[str], overview: Report | None, summary: str = ""
) -> str:
    """Render one screen for a notebook: the `overview` if there is one, and else the `summary` or the `fields`."""
    template = _get_environment().get_template("card.html")
    return template.render(name=name, facts=fields, plots=plots, report=overview, summary=summary)


def render_fragment(blocks: Sequence[str | Chart | Grid | Bullets | Fold] = (), warnings: Sequence[str] = ()) -> str:
    """Render `blocks` and `warnings` as part of a page that has a report's style sheet."""
    return _get_environment().get_template("fragment.html").render(blocks=blocks, warnings=warnings).strip()


@cache
def _get_environment() -> jinja2.Environment:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pbee.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = format_cell
    environment.filters["ranked"] = ranked
    environment.filters["sentence"] = _format_sentence
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["text_columns"] = find_text_columns
    environment.filters["zoom"] = _estimate_zoom
    environment.filters["style"] = _get_cell_class
    return environment


def _estimate_zoom(report: Report) -> float:
    """Return the scale at which the first page fits one sheet, from its height in points in a wide font."""
    height = 240 + 75 * math.ceil(len(report.headlines) / 4) + 15 * math.ceil(len(report.lead) / 85)
    for block in report.front:
        if isinstance(block, Grid):
            height += 37 + sum(17 if sum(len(format_cell(cell)) for cell in row) < 90 else 28 for row in block.rows)
        else:
            height += sum(
                14 * math.ceil(len(text) / 100) for text in ([block] if isinstance(block, str) else block.items)
            )
    # Smaller type also takes fewer lines, so the scale falls more slowly than the height rises.
    return round(min(max(math.pow(_PAGE_HEIGHT / height, 0.7), _MIN_ZOOM), 1), 2)


def _format_sentence(text: str) -> str:
    """Add a full stop, and a capital unless `text` begins with a key or a file's name."""
    is_word = re.match(r"[a-z]+(?:'s)?,? (?!=)", text)
    return (text[0].upper() + text[1:] if is_word else text) + ("" if text.endswith((".", "?")) else ".")


def _get_cell_class(content: Any) -> str:
    """In print, only a word too long for any column is broken."""
    return "number" if not isinstance(content, str) else "long" if re.search(r"[^\s-]{23}", content) else ""
