"""A user's text is never interpreted as markup, mathematics, a formula or a path."""

import csv
import html
import io
import re
from html.parser import HTMLParser

import pytest

import pbee
from pbee.io import read_toml, toml_text

NAMES = ['=1+1 <u id="x">$\\frac{$</u> &amp; {{7}}', "_../../up $a$"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags = set()
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)


def assert_escaped(directory, name):
    page = (directory / "report.html").read_text("utf-8")
    assert "u" not in Page(page).tags
    assert name in html.unescape(page)
    assert all(path.is_file() for path in directory.iterdir() if path.name[0] != ".")
    for path in directory.glob("*.csv"):
        cells = [cell for row in csv.reader(io.StringIO(path.read_text("utf-8-sig"))) for cell in row]
        assert not [cell for cell in cells if re.match(r"\s*[=@]", cell)], path
    return page


@pytest.mark.parametrize("name", NAMES)
def test_building_outputs_escape_names(study, name):
    library = read_toml(study.with_name("library.toml"))
    infill = library["components"]["infill"] | {"name": name, "group": name, "source": name, "caution": name}
    library["components"][name], library["measures"]["debris"] = infill, name
    study.with_name("library.toml").write_text(toml_text(library), "utf-8")
    entry = {"id": f"library:{name}", "stories": 1, "quantity": 50}
    page = assert_escaped(pbee.run(study, {"name": name, "components": [entry]}).save(study.with_name("out")), name)
    in_plots = html.unescape("".join(re.findall(r"<svg.*?</svg>", page, re.DOTALL)))
    assert f">{name[:10]}" in in_plots


def test_fit_outputs_escape_names(tmp_path):
    name = NAMES[0]
    with (tmp_path / "data.csv").open("w", newline="") as file:
        rows = [[f"{name}{i}", name, 0.2 + i / 10] for i in range(5)]
        csv.writer(file).writerows([["specimen", "damage_state", name], *rows])
    assert_escaped(pbee.fit("atc58-a", tmp_path / "data.csv").save(tmp_path / "out"), name)
