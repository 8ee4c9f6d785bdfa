"""The server's guards, and what it does to files."""

import codecs
import os
import socket
import sys

import pytest

import pbee


def get_text(project):
    return (project / "study.toml").read_text("utf-8")


def test_server_listens_on_loopback_only(start_server):
    server, _ = start_server()
    assert server._socket.getsockname()[0] == "127.0.0.1"


@pytest.mark.parametrize("path", ["/", "/main.js", "/wrong-token/", "/%C3%A9/", "/api/describe-start"])
def test_request_without_the_token_is_rejected(client, path):
    assert client.request(path)[0] == client.request(path, "{}")[0] == 403


@pytest.mark.parametrize(
    "headers", [{"Host": "site.invalid"}, {"Origin": "http://site.invalid"}, {"Origin": "null"}, {"Host": "127.0.0.1"}]
)
def test_other_host_or_origin_is_rejected(client, headers):
    assert client.request("api/describe-start", "{}", headers)[0] == 403
    assert client.request("api/describe-start", "{}", {"Origin": f"http://{client.address.netloc}"})[0] == 200


def test_page_may_load_nothing_from_outside(client):
    status, _, headers = client.request("")
    assert status == 200
    assert "default-src 'none'; script-src 'self'; connect-src 'self'" in headers["Content-Security-Policy"]
    assert [client.request(path)[0] for path in ("..%2Fserver.py", "api/start-run")] == [404, 405]
    assert client.request("api/-open-session", "{}")[0] == 404


def test_files_outside_the_project_are_neither_read_nor_written(client, project):
    (outside := project.parent / "outside.toml").write_text(get_text(project))
    for name in ("../outside.toml", str(outside)):
        assert "outside the project" in client.call("get-document", 400, study=name)["problems"][0]["text"]
    client.call("create-study", 400, source="example", example="building", directory="../new")
    client.call("create-study", 400, source="import", configuration="../outside.toml")
    for query in ("name=../a.csv", "directory=..&name=a.csv", "name=..%5Ca.csv", "name=.hidden", "name=a%00"):
        assert client.request(f"api/upload?{query}", "1")[0] == 400
    client.set("libraries", ["../outside.toml"])
    (problem,) = client.wait_until_idle()["problems"]
    assert (problem["code"], problem["path"]) == ("outside-project", ["libraries", 0])
    assert sorted(path.name for path in project.parent.iterdir()) == ["outside.toml", "project"]


@pytest.mark.skipif(sys.platform == "win32", reason="symbolic links need privileges")
def test_links_do_not_lead_outside(client, project):
    (outside := project.parent / "outside").mkdir()
    for name in ("linked", "study-results"):
        (project / name).symlink_to(outside)
    assert client.request("api/upload?directory=linked&name=a.csv", "1")[0] == 400
    client.call("start-run")
    assert client.wait_until_idle()["problems"][0]["code"] == "outside-project"
    assert not list(outside.iterdir())


def test_upload_is_limited_and_overwrites_nothing(client, project, monkeypatch):
    monkeypatch.setattr("pbee.app.server.MAX_UPLOAD_BYTES", 10)
    assert client.request("api/upload?name=a.csv", "x" * 11)[0] == 413
    assert client.request("api/upload?name=a.csv", iter([b"x" * 6] * 2))[0] == 413
    names = [client.request("api/upload?name=a.csv", content)[1] for content in ("1", "2", "1")]
    assert names == ['{"name": "a.csv"}', '{"name": "a-2.csv"}', '{"name": "a.csv"}']
    assert (project / "a.csv").read_text() == "1"


def test_model_file_runs_only_after_run_is_pressed(client, project, monkeypatch):
    pbee.new("opensees", project / "frame")
    jobs = []

    def run_job(_driver, job, _files):
        jobs.append(job["file"])
        raise pbee.InputError("the model ran")

    monkeypatch.setattr("pbee_plugins.structures.opensees_process.Driver.run_job", run_job)
    study = {"study": "frame/study.toml"}
    status = client.wait_until_idle(**study)
    client.call("render-input-charts", names=["demands", "records"], **study)
    assert ([notice["code"] for notice in status["notices"]], jobs) == (["code-not-run"], [])
    client.call("start-run", **study)
    assert "the model ran" in str(client.wait_until_idle(**study)["problems"])
    assert jobs == ["frame.py"]


def test_file_keeps_its_line_ends_and_byte_order_mark(client, project):
    content = codecs.BOM_UTF8 + get_text(project).replace("\n", "\r\n").encode()
    (project / "study.toml").write_bytes(content)
    client.set("name", "Zürich")
    assert (project / "study.toml").read_bytes() == content.replace(b"Two stories", "Zürich".encode())


def test_changed_file_is_not_overwritten(client, project):
    revision, text = client.call("get-document")["revision"], get_text(project) + "# Saved elsewhere.\n"
    (project / "study.toml").write_text(text)
    client.set("name", "A", status=409, revision=revision)
    client.change(type="text", text="", status=409, revision=revision)
    assert get_text(project) == text


def test_keystrokes_are_one_step_of_undo_which_outlives_the_server(client, project, start_server):
    original = get_text(project)
    for value in (None, 2, 25):
        client.set("building.replacement_cost", value, group="field")
    assert get_text(project) == original.replace("1_000_000", "25")
    client.set("name", "A")
    client = type(client)(start_server()[0].url)
    assert [client.change(type="undo")["undo"] for _ in range(3)] == [1, 0, 0]
    assert get_text(project) == original
    assert client.change(type="redo")["data"]["building"]["replacement_cost"] == 25


def test_repeated_change_is_applied_once(client):
    revision = client.call("get-document")["revision"]
    for _ in range(2):
        document = client.change(type="add-component", component="fema-p58:C3032.003b", id="1", revision=revision)
    (entry,) = document["data"]["components"][2:]
    assert entry == {"id": "fema-p58:C.30.32.003b", "stories": "all", "directions": 0, "quantity": 0, "unit": "ft2"}


def test_failed_write_leaves_the_file_whole(client, project, monkeypatch):
    original = get_text(project)
    monkeypatch.setattr(os, "fsync", lambda _: (_ for _ in ()).throw(OSError(28, "No space left on device")))
    assert client.set("name", "A", status=400)["problems"][0]["code"] == "write-failed"
    assert (get_text(project), os.listdir(project)) == (original, ["study.toml"])


def test_saved_input_file_is_read_again(client, project):
    client.set("inventory.file", "inventory.csv")
    assert client.wait_until_idle()["problems"][0]["path"] == ["inventory", "file"]
    for value in (5, 70):
        (project / "inventory.csv").write_text(f"id,stories,value\nstory-based:windows,1,{value}\n")
        assert client.wait_until_idle()["inventory"]["rows"][0]["amounts"] == {"1": value}


def test_copied_inventory_has_the_same_items(client, project):
    pbee.new("p58", project / "p58")
    (project / "study.toml").unlink()
    for path in (project / "p58").iterdir():
        path.rename(project / path.name)
    expected = pbee.load_study(project / "study.toml").inventory.items
    assert "file" not in client.change(type="copy-inventory")["data"]["inventory"]
    assert pbee.load_study(project / "study.toml").inventory.items == expected


def test_command_reports_a_taken_port_and_a_study_outside_the_project(command, project, start_server):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "expected a free port" in command.get_error("app", "--no-browser", "--port", taken.getsockname()[1])
    (project / "other").mkdir()
    assert "inside --project" in command.get_error("app", project / "study.toml", "--project", project / "other")
