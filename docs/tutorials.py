"""Runs examples/notebooks, and writes docs/tutorials and docs/figures: python docs/tutorials.py [NAME ...]

A NAME is a notebook's, or "figures". A cell that draws has `picture = {name, alt}` in its metadata.
"""

import base64
import io
import os
import re
import sys
from html.parser import HTMLParser
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient
from PIL import Image

import pbee
from pbee.damage import Catalog
from pbee.examples import get_example_directory

DOCS = Path(__file__).parent
NOTEBOOKS = {path.stem: path for path in sorted((DOCS.parent / "examples/notebooks").glob("*.ipynb"))}
# The formatter is kept off, as it would drop the semicolons that hide a plot's text.
PREAMBLE = """<!-- Written by docs/tutorials.py from examples/notebooks/{name}.ipynb. -->
<!-- fmt:off -->

This page is the notebook `{name}.ipynb` with its output. `pbee new notebooks DIR` gives you a copy
[to run](../how-to/notebooks.md)."""
# A notebook is read away from the manual, so it names a page as: *Title* (docs/page.md)
PAGE_REFERENCE = re.compile(r"\*([^*\n]+)\* \(docs/([\w/-]+\.md)\)")
_MARKS = {"p h2 summary caption": "\n\n", "dl ol ul": "\n", "li dt": "\n- ", "b": "**"}
MARK_BY_TAG = {tag: mark for tags, mark in _MARKS.items() for tag in tags.split()}


def read_notebook(name: str) -> nbformat.NotebookNode:
    return nbformat.read(NOTEBOOKS[name], as_version=4)


def execute_notebook(notebook: nbformat.NotebookNode, directory: Path) -> nbformat.NotebookNode:
    """Return the notebook with its outputs, after a run in `directory` by a new kernel of this Python."""
    client = NotebookClient(notebook, timeout=600, resources={"metadata": {"path": directory}}, coalesce_streams=True)
    client.km = client.create_kernel_manager()
    # With no directories to search, a "python3" that the user has installed cannot stand in for this one.
    client.km.kernel_spec_manager.kernel_dirs = []
    settings = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    with TemporaryDirectory() as profile:
        if os.name == "posix":  # A private socket, where the default is an open port.
            client.km.transport, client.km.ip = "ipc", f"{profile}/kernel"
        return client.execute(env=settings | {"IPYTHONDIR": profile}, cleanup_kc=True)


class CardConverter(HTMLParser):
    """pbee's HTML view of an object, as a quotation in Markdown."""

    def __init__(self, html: str) -> None:
        super().__init__()
        self.text, self._ending, self._rows, self._columns, self._is_field_table = "", "", 0, 0, False
        self.feed(re.sub(r"<style>.*?</style>", "", html, flags=re.DOTALL))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.text += MARK_BY_TAG.get(tag, "")
        if tag == "dd":
            opening, self._ending = (" (", ")") if ("class", "note") in attrs else (": **", "**")
            self.text += opening
        elif tag == "table":
            self._rows, self._is_field_table = 0, ("class", "facts") in attrs
        elif tag == "tr":
            self.text += "" if self._rows else "\n"
            self.text += "\n- " if self._is_field_table else "\n| "
            self._rows, self._columns = self._rows + 1, 0

    def handle_endtag(self, tag: str) -> None:
        if tag in ("b", "dd"):
            self.text = (self.text + ("**" if tag == "b" else self._ending)).removesuffix(" ()")
        elif tag in ("th", "td"):
            if not self._is_field_table:
                self.text += " | "
            elif tag == "th":
                self.text += ": "
            self._columns += 1
        elif tag == "thead":
            self.text += "\n|" + "---|" * self._columns

    def handle_data(self, data: str) -> None:
        if data.strip() or "\n" not in data:
            self.text += re.sub(r"([*|<])", r"\\\1", re.sub(r"\s+", " ", data))

    def format_quotation(self) -> str:
        return "\n".join(f"> {line}".rstrip() for line in re.sub(r"\n{3,}", "\n\n", self.text).strip().splitlines())


def format_output(output: nbformat.NotebookNode) -> str:
    """Format an output other than an image as Markdown. A cleared progress bar gives an empty string."""
    data = output.get("data", {})
    if "pbee-card" in data.get("text/html", ""):
        return CardConverter(data["text/html"]).format_quotation()
    lines = [line.rstrip() for line in output.get("text", data.get("text/plain", "")).rstrip().splitlines()]
    return "\n".join(["```text", *lines, "```"]) if lines else ""


def build_tutorial(name: str, notebook: nbformat.NotebookNode) -> tuple[str, dict[str, bytes]]:
    """Return the page of an executed notebook, and its pictures by file name."""
    parts, images = [], {}
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts.append(PAGE_REFERENCE.sub(r"[\1](../\2)", cell.source))
            continue
        parts.append(f"```python\n{cell.source}\n```")
        for output in cell.outputs:
            if png := output.get("data", {}).get("image/png"):
                file = f"{name}-{cell.metadata.picture.name}.png"
                images[file] = base64.b64decode(png)
                parts.append(f"![{cell.metadata.picture.alt}]({file})")
            else:
                parts.append(format_output(output))
    title, _, rest = "\n\n".join(filter(None, parts)).partition("\n\n")
    return f"{title}\n\n{PREAMBLE.format(name=name)}\n\n{rest}\n", images


def draw_figures() -> dict[str, bytes]:
    """Return the images for the other pages, from the shipped examples."""
    building = pbee.run(get_example_directory("building") / "study.toml")
    plots = {
        "hazard-curve": building.hazard.plot(),
        "component-fragilities": Catalog().component("fema-p58:C1011.001a").plot(),
        "loss-by-intensity": building.plot("loss"),
        "exceedance-curve": building.plot("exceedance"),
        "fragility-fit": pbee.fit("msa", get_example_directory("building") / "demands.csv").plot("fragility"),
        "stripes": building.plot("peak_story_drift"),
        "class-vulnerability": pbee.run(get_example_directory("class") / "study.toml").plot("vulnerability"),
        "surface": pbee.run(get_example_directory("surface") / "study.toml", {"surface.compare": []}).plot("surface_1"),
    }
    images = {}
    for name, axes in plots.items():
        axes.figure.savefig(buffer := io.BytesIO(), format="png", dpi=100)
        images[f"{name}.png"] = buffer.getvalue()
    return images


def write_images(images: dict[str, bytes], directory: Path, obsolete_pattern: str) -> None:
    """Write `images` with a palette and no metadata, after deleting the files that match `obsolete_pattern`."""
    directory.mkdir(exist_ok=True)
    for old in directory.glob(obsolete_pattern):
        old.unlink()
    for file, png in images.items():
        with Image.open(io.BytesIO(png)) as picture:
            picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(directory / file, optimize=True)


def main(names: list[str]) -> None:
    known = [*NOTEBOOKS, "figures"]
    if unknown := set(names) - set(known):
        sys.exit(f"{', '.join(sorted(unknown))}: expected any of {', '.join(known)}")
    for name in names or known:
        if name == "figures":
            write_images(draw_figures(), DOCS / "figures", "*.png")
            continue
        with TemporaryDirectory() as directory:
            page, images = build_tutorial(name, execute_notebook(read_notebook(name), Path(directory)))
        write_images(images, DOCS / "tutorials", f"{name}-*.png")
        (DOCS / "tutorials" / f"{name}.md").write_text(page, "utf-8", newline="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
