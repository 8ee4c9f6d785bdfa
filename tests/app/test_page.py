"""The page's jobs, in a real browser. Skipped where there is no Chromium, Chrome or Edge."""

import json
import re
import threading
import tomllib
from pathlib import Path
from types import SimpleNamespace

import attrs
import pytest

import pbee
from pbee.cancellation import raise_if_cancelled
from pbee.examples import get_example_directory
from pbee.report import amount, rounded
from pbee.studies import StudyResult, stream_tasks

expect = pytest.importorskip("playwright.sync_api").expect

# Long enough for the first test to compile the kernels.
TIMEOUT_MILLISECONDS = 180_000
HAZARD = (get_example_directory("building") / "hazard.csv").read_text("utf-8")
MARKUP = "<img src=x onerror=\"document.title='ran'\"> & $x$"
DROP_SCRIPT = """(element, files) => {
  const dataTransfer = new DataTransfer();
  for (const [name, text] of files) dataTransfer.items.add(new File([text], name));
  element.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""
PASTE_SCRIPT = """(element, text) => {
  const clipboardData = new DataTransfer();
  clipboardData.setData("text/plain", text);
  element.dispatchEvent(new ClipboardEvent("paste", { clipboardData, cancelable: true }));
}"""


@attrs.define
class App:
    """The page, as its user operates it."""

    page: object
    project: Path
    url: str
    stop_server: object

    def open(self, study="study.toml", screen=""):
        self.page.goto(f"{self.url}?study={study}#{screen}")

    def show(self, title):
        self.page.get_by_role("navigation").get_by_role("link", name=title).click()

    def click(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def get_field(self, key):
        return self.page.locator(f'[name="{key}"]')

    def get_headline(self, label):
        return self.page.locator(".headlines div", has_text=label).locator("dd")

    def wait_for_stage(self, stage="done"):
        expect(self.page.locator(".results")).to_have_attribute("data-stage", stage)

    def read_study(self, study="study.toml"):
        expect(self.page.locator(".save-state")).to_have_text("Saved")
        return tomllib.loads((self.project / study).read_text("utf-8"))


@pytest.fixture
def app(browser, project, start_server):
    server, stop = start_server()
    context, errors, addresses = browser.new_context(reduced_motion="reduce"), [], []
    context.set_default_timeout(TIMEOUT_MILLISECONDS)
    expect.set_options(timeout=TIMEOUT_MILLISECONDS)
    page = context.new_page()
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on("request", lambda request: addresses.append(request.url))
    yield App(page, project, server.url, stop)
    context.close()
    assert not errors
    assert all(address.startswith(server.url.rsplit("/", 2)[0]) for address in addresses)


def test_model_made_by_clicks_gives_the_result_of_the_command_line(app, command):
    page = app.page
    app.open()
    app.get_field("building.replacement_cost").fill("2 000 000")
    app.show("Hazard")
    page.locator("main").evaluate(DROP_SCRIPT, [["site.csv", HAZARD]])
    app.click("Use it")
    expect(page.locator(".reading")).to_contain_text("the intensity, in g")
    expect(page.locator("main svg")).to_contain_text("475 years")

    app.show("Collapse")
    app.click("Add demolition")
    app.get_field("demolition.type").select_option("intensity")
    expect(app.get_field("demolition.yield_drift")).to_have_count(0)
    app.get_field("demolition.median").fill("1,5")
    app.get_field("demolition.beta").fill(".3")

    app.show("Library")
    page.get_by_role("searchbox").fill("C1011.001a")
    page.locator('[data-id="fema-p58:C.10.11.001a"]').click()
    expect(page.locator(".details svg")).to_contain_text(["reaching the state", "Damaged quantity"])
    app.click("Add to the study")
    page.get_by_label("Gypsum partitions, story 1").wait_for()
    page.locator('[data-focus="1 1"]').evaluate(PASTE_SCRIPT, "50000\t60000\r\n300\t400\r\n")
    expect(page.get_by_label("Gypsum partitions, story 2")).to_have_value("400")
    page.locator('[data-focus="0 1"]').click()
    page.keyboard.press("ArrowRight")
    page.keyboard.type("90000")
    page.keyboard.press("Enter")
    expect(page.locator('[data-focus="1 2"]')).to_be_focused()
    app.click("Paste a table")
    page.get_by_label("Table", exact=True).fill("id\tstories\tvalue\nstory-based:windows\t1-2\t1.234,5\n")
    app.click("Add the rows")

    study = app.read_study()
    amounts = [(entry["stories"], entry.get("value", entry.get("quantity"))) for entry in study["components"]]
    assert amounts == [(1, 100_000), (2, 90_000), (1, 50_000), (2, 60_000), (1, 300), (2, 400), ("1-2", 1234.5)]
    assert (study["hazard"], study["building"]["replacement_cost"]) == ({"file": "site.csv"}, 2_000_000)
    assert study["demolition"] == {"type": "intensity", "median": 1.5, "beta": 0.3}
    assert "# From the owner's appraisal." in (app.project / "study.toml").read_text()
    app.wait_for_stage()
    expected = command.json("run", app.project / "study.toml")["annual"]
    cost = expected["cost"]
    expect(app.get_headline("Expected annual loss").first).to_have_text(amount(cost["mean"], "USD", cost["mean_error"]))
    app.click("Run")
    expect(page.locator(".results")).to_contain_text("study-results/")
    assert json.loads((app.project / "study-results/result.json").read_text("utf-8"))["annual"] == expected


def test_error_appears_beside_its_field_and_undo_removes_it(app):
    app.open(screen="collapse")
    app.wait_for_stage()
    app.get_field("collapse.beta").fill("-1")
    expect(app.page.locator('[data-key="collapse.beta"] .error')).to_contain_text("-1")
    expect(app.page.locator(".qualifier")).to_contain_text("earlier version")
    expect(app.page.get_by_role("button", name="Download the report")).to_be_disabled()
    app.show("Building")
    app.page.locator(".problems button").click()
    expect(app.get_field("collapse.beta")).to_be_focused()
    app.page.keyboard.press("Control+z")
    expect(app.get_field("collapse.beta")).to_have_value("0.4")
    app.wait_for_stage()
    app.click("Redo")
    assert app.read_study()["collapse"]["beta"] == -1


def test_pinned_design_is_compared_and_losses_open_into_their_parts(app):
    page = app.page
    app.open(screen="collapse")
    app.click("Pin this design")
    expect(page.get_by_role("button", name="Unpin")).to_be_visible()
    pinned = app.get_headline("Expected annual loss").first.inner_text()
    app.get_field("collapse.median").fill("0.5")
    app.wait_for_stage()
    expect(app.get_headline("Expected annual loss").last).to_have_text(f"Pinned: {pinned}")
    expect(app.get_headline("Expected annual loss").first).not_to_have_text(pinned)
    expect(page.locator(".results figcaption")).to_contain_text("pinned design")

    page.get_by_role("button", name="Repair").click()
    page.get_by_role("button", name=re.compile("^partitions", re.IGNORECASE)).click()
    cost = pbee.run(app.project / "study.toml").annual["cost"]
    means = {
        place.story: mean for place, mean in zip(cost.places, cost.repairs, strict=True) if "part" in place.component
    }
    expect(page.locator(".bar-row")).to_contain_text([f"Story {story}{rounded(means[story])}" for story in (2, 1)])

    with page.expect_download() as download:
        app.click("Download the report")
    assert "Expected annual loss" in Path(download.value.path()).read_text("utf-8")
    app.show("Report")
    app.click("Against the pinned design")
    expect(page.frame_locator("iframe").locator("body")).to_contain_text("Pinned design")


def test_fit_to_pasted_data_is_saved_and_used(app):
    page = app.page
    app.open(screen="fit")
    page.get_by_label("Data", exact=True).fill("edp [%]\n0,2\nx\n")
    app.click("Fit")
    expect(page.locator(".fit-result .error")).to_contain_text("pasted table")
    page.get_by_label("Data", exact=True).fill("edp [%]\n0,2\n0,4\n0,8\n0,3\n0,5\n0,32\n0,5333\n")
    app.click("Fit")
    expect(page.locator(".fit-result svg").first).to_be_visible()
    for key, text in {"id": "glass", "demand": "PID", "cost_ratio": "0.5"}.items():
        app.get_field(key).fill(text)
    app.click("Save to the library")
    app.click("Add to the study")
    page.get_by_label("glass, story 1").fill("20000")
    page.keyboard.press("Enter")
    assert app.read_study()["libraries"] == ["my-components.toml"]
    item = pbee.load_study(app.project / "study.toml").inventory.items[-1]
    (state,) = item.component.damage_states
    assert (item.id, item.value, item.component.demand_unit) == ("my-components:glass", 20_000, "%")
    assert state.median == pytest.approx(0.4, rel=1e-3)


def test_study_starts_from_a_description_an_example_or_pelicun(app):
    page = app.page
    page.goto(app.url)
    expect(page.get_by_role("link", name="Two stories")).to_be_visible()
    app.click("Describe a building")
    for key, text in {"stories": "0", "area": "400", "occupancy": "office", "year": "1995"}.items():
        app.get_field(key).fill(text)
    app.get_field("system").select_option("steel-moment")
    app.get_field("hazard").evaluate(DROP_SCRIPT, [["site.csv", HAZARD]])
    expect(app.get_field("hazard")).to_have_value("my-building/inputs/site.csv")
    app.click("Create the study")
    expect(page.locator('[data-key="stories"] .error')).to_be_visible()
    app.get_field("stories").fill("2")
    app.click("Create the study")
    expect(app.get_headline("Expected annual loss").first).to_be_visible()
    assert app.read_study("my-building/study.toml")["description"]["year"] == 1995

    page.goto(app.url)
    app.click("Import from pelicun")
    files = (Path(__file__).parents[1] / "release/format1_1/pelicun").iterdir()
    page.locator(".drop-zone").evaluate(DROP_SCRIPT, [[path.name, path.read_text("utf-8")] for path in files])
    expect(page.get_by_label("Configuration")).to_have_value("imported/config.json")
    app.click("Import")
    expect(app.get_headline("Mean loss").first).to_be_visible()

    page.goto(app.url)
    app.click("Copy an example")
    page.get_by_role("button", name="Four towns").click()
    expect(app.get_field("portfolio.years")).to_have_value("5000")
    app.show("Report")
    app.click("Run the study")
    expect(page.frame_locator("iframe").locator("h1")).to_have_text("Four towns on an island")


@pytest.mark.parametrize(("kind", "key"), [("class", "class.features[1].key"), ("surface", "surface.magnitudes")])
def test_class_and_surface_open_with_generated_forms_and_wait_for_run(app, kind, key):
    pbee.new(kind, app.project / kind)
    app.open(f"{kind}/study.toml")
    expect(app.get_field(key)).not_to_be_empty()
    app.wait_for_stage("ready")


release_tasks = threading.Event()


def wait_for_release(index):
    while index and not release_tasks.wait(0.01):
        raise_if_cancelled()
    return index


@attrs.frozen(kw_only=True, eq=False, slots=False)
class CountResult(StudyResult):
    total: int

    def to_dict(self):
        return {"total": self.total}

    def summary(self):
        return f"The sum is {self.total}."


@attrs.frozen
class Counting:
    count: int = pbee.option("The number of tasks.", at_least=1)

    def load(self, registry):
        return SimpleNamespace(warnings=(), describe=lambda: "a count", run=self.run)

    def run(self, execution=None):
        tasks = [lambda index=index: wait_for_release(index) for index in range(self.count)]
        return CountResult(total=sum(stream_tasks(tasks, execution, "Counting")))


def test_plugin_gets_its_form_and_runs_with_progress_and_cancel(app, monkeypatch):
    hooks = SimpleNamespace(pbee_study_kinds=pbee.hookimpl(lambda: [pbee.StudyKind("counting", "Counts", Counting)]))
    points = [*pbee.registry._list_entry_points(), (SimpleNamespace(load=lambda: hooks), "acme", "1")]
    monkeypatch.setattr("pbee.registry._list_entry_points", lambda: points)
    (app.project / "study.toml").write_text("format = 1\n[counting]\n")
    app.open()
    expect(app.page.locator('[data-key="counting.count"]')).to_contain_text("is missing")
    app.get_field("counting.count").fill("4")
    try:
        app.click("Run")
        expect(app.page.get_by_role("progressbar")).to_have_attribute("max", "4")
        app.click("Cancel")
        app.wait_for_stage("cancelled")
    finally:
        release_tasks.set()
    app.click("Run")
    expect(app.page.locator(".results")).to_contain_text("The sum is 6.")


def test_file_that_changed_on_disk_is_shown_or_asked_about(app):
    page, path = app.page, app.project / "study.toml"
    app.open()
    app.wait_for_stage()
    pbee.io.write_file(path, path.read_text().replace("Two stories", "From the editor"))
    expect(app.get_field("name")).to_have_value("From the editor")

    text = path.read_text().replace("stories = 2", "stories = 3")
    page.route("**/change-study", lambda route: (pbee.io.write_file(path, text), route.continue_()), times=1)
    app.get_field("name").fill("From the page")
    expect(page.get_by_role("dialog")).to_contain_text("changed on disk")
    assert path.read_text() == text
    page.get_by_role("dialog").get_by_role("button", name="Apply my edit").click()
    expect(app.get_field("building.stories")).to_have_value("3")
    assert app.read_study()["name"] == "From the page"


def test_reload_and_stopped_server_lose_no_edit(app, start_server):
    app.open()
    app.get_field("name").fill("Before the reload")
    app.page.reload()
    expect(app.get_field("name")).to_have_value("Before the reload")
    assert app.read_study()["name"] == "Before the reload"

    app.stop_server()
    app.get_field("name").fill("While stopped")
    expect(app.page.locator(".banner")).to_contain_text("server has stopped")
    app.url = start_server(int(re.search(r":(\d+)/", app.url)[1]))[0].url
    app.open()
    expect(app.get_field("name")).to_have_value("While stopped")
    assert app.read_study()["name"] == "While stopped"


def test_next_screen_shows_an_edit_that_was_still_pending(app):
    app.open()
    script = "(input) => { input.value = 'Typed'; input.dispatchEvent(new Event('input')); location.hash = 'text'; }"
    app.get_field("name").evaluate(script)
    expect(app.page.get_by_label("The study's file")).to_have_value(re.compile('name = "Typed"'))


def test_invalid_toml_opens_as_text(app):
    path = app.project / "study.toml"
    text = path.read_text()
    path.write_text(text.replace("0.4", "0,4"))
    app.open()
    expect(app.page.locator("main .error")).to_contain_text("decimal point")
    app.page.get_by_label("The study's file").fill(text)
    app.show("Building")
    expect(app.get_field("building.stories")).to_have_value("2")


def test_text_of_users_stays_text(app):
    page = app.page
    library = {"format": 1, "components": {"a": {"extends": "story-based:windows", "name": MARKUP}}}
    (app.project / "mine.toml").write_text(pbee.io.toml_text(library))
    study = tomllib.loads((app.project / "study.toml").read_text()) | {"name": MARKUP, "libraries": ["mine.toml"]}
    study["components"][0]["id"], study["building"]["currency"] = "mine:a", "<span>EUR"
    (app.project / "study.toml").write_text(pbee.io.toml_text(study))
    app.open(screen="components")
    app.wait_for_stage()
    app.click("Component")
    expect(page.locator(".title")).to_have_text(MARKUP)
    expect(page.locator(".results svg")).to_contain_text("<span>EUR")
    page.locator(".sheet a").first.click()
    expect(page.locator(".details")).to_contain_text("<img src=x")
    app.show("Building")
    app.get_field("im").fill(MARKUP)
    expect(page.locator(".problems")).to_contain_text("<img src=x")
    assert page.locator("img, .headlines span").count() == 0
