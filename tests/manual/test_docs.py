"""The manual's examples run, its links resolve, and its reference is current."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest

import pbee
from pbee.cli import cli

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [*sorted(ROOT.glob("*.md")), *MANUAL]
AUTHORED = [page for page in PAGES if "<!-- Written by docs/generate.py. -->" not in page.read_text("utf-8")]
# test_notebooks.py runs the tutorials: their Python in a kernel, and their files through their commands.
EXAMPLES = [page for page in AUTHORED if page.parent.name != "tutorials"]
GENERATOR = runpy.run_path(str(DOCS / "generate.py"))


def get_page_name(page):
    return page.relative_to(ROOT).as_posix()


def list_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def list_links(page):
    """The file and the heading that each relative link leads to."""
    prose = re.sub(r"^```.*?^```|`[^`\n]*\]\([^`\n]*`", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)
    matches = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose)
    return [((page.parent / path).resolve() if path else page, fragment) for path, fragment in matches]


def parametrize_pages(language, pages=AUTHORED):
    return pytest.mark.parametrize("page", [page for page in pages if list_blocks(page, language)], ids=get_page_name)


@parametrize_pages("python", EXAMPLES)
def test_python_examples_run(page, command, capsys):
    names = {"__name__": "__main__"}
    for block in list_blocks(page, "python"):
        exec(compile(block, get_page_name(page), "exec"), names)
    assert "nan" not in capsys.readouterr().out.casefold().split()


@parametrize_pages("toml", EXAMPLES)
def test_toml_examples_parse_and_whole_libraries_load(page, tmp_path):
    for block in list_blocks(page, "toml"):
        data = tomllib.loads(block)
        assert data
        if "format" in data and isinstance(data.get("components"), dict):
            (tmp_path / "mine.toml").write_text(block, "utf-8")
            assert not any(
                component.missing for component in pbee.read_library(tmp_path / "mine.toml").components.values()
            )


@pytest.fixture(scope="module")
def flags():
    """Each command's flags, by its path."""
    return {
        context.command_path: {flag for p in context.command.get_params(context) for flag in p.opts + p.secondary_opts}
        for context in GENERATOR["walk_commands"](cli, "pbee")
    }


@parametrize_pages("sh")
def test_commands_and_flags_exist(page, flags):
    lines = [line for block in list_blocks(page, "sh") for line in block.replace("\\\n", " ").splitlines()]
    for arguments in (shlex.split(line.replace("python bootstrap.py", "pbee"), comments=True) for line in lines):
        if arguments[:1] == ["pbee"] and arguments[1] != "test" and "acme" not in arguments:
            known = flags.get(" ".join(arguments[:3])) or flags[" ".join(arguments[:2])]
            assert {argument for argument in arguments if argument.startswith("--")} <= known, arguments


def test_the_first_steps_for_a_building_run(command):
    for line in list_blocks(DOCS / "how-to/building.md", "sh")[0].splitlines():
        command.text(*shlex.split(line)[1:])
    assert Path("frame/simulated/report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=get_page_name)
def test_links_resolve(page):
    for target, fragment in list_links(page):
        assert target.exists(), target
        assert target.is_relative_to(DOCS) or page not in MANUAL, f"the site does not hold {target}"
        if fragment:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert fragment in map(GENERATOR["format_anchor"], headings), (target, fragment)


def test_the_index_links_to_every_page():
    index = DOCS / "index.md"
    assert set(MANUAL) - {target for target, _ in list_links(index)} <= {index}


def test_the_reference_is_current():
    stale = [n for n, text in GENERATOR["build_pages"]().items() if (DOCS / "reference" / n).read_text("utf-8") != text]
    assert not stale, "run python docs/generate.py"
