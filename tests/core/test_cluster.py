"""A real Dask cluster on the loopback address, whose workers are processes in a separate directory."""

import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest

from pbee._internal.execution import Execution
from pbee._internal.tasks import cluster, run_tasks
from pbee._internal.tasks.keys import compute_code_digest
from pbee.cancellation import TaskCancelled, cancel_when, raise_if_cancelled
from pbee.errors import InputError
from pbee.examples import get_example_directory
from pbee.studies.analysis import analyze
from pbee_plugins.structures.opensees import OpenSees
from pbee_plugins.structures.oscillators import Linear

distributed = pytest.importorskip("distributed")


class LocalCluster:
    def __init__(self, directory):
        self.directory, self.workers = directory, []
        self.cluster = distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=50,
        )
        self.execution = Execution(scheduler=self.cluster.scheduler_address)

    def start_workers(self, count):
        alive = [worker for worker in self.workers if worker.poll() is None]
        for _ in range(count - len(alive)):
            command = [sys.executable, "-m", "distributed.cli.dask_worker", self.cluster.scheduler_address]
            command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command += ["--no-nanny", "--nthreads", "1", "--local-directory", str(self.directory)]
            self.workers.append(subprocess.Popen(command, cwd=self.directory, stderr=subprocess.DEVNULL))
        deadline = time.monotonic() + 120
        while len(self.cluster.scheduler.workers) < count:
            assert time.monotonic() < deadline
            time.sleep(0.05)

    def close(self):
        for worker in self.workers:
            worker.kill()
            worker.wait()
        self.cluster.close()


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    running = LocalCluster(tmp_path_factory.mktemp("workers"))
    yield running
    running.close()


def test_cluster_without_workers_is_reported(local, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_TIMEOUT_SECONDS", 0)
    if local.workers:
        pytest.skip("the cluster already has workers")
    with pytest.raises(InputError, match="no workers"):
        run_tasks([int], local.execution)


def test_tasks_of_a_dead_worker_are_rescheduled(local):
    local.start_workers(2)

    def task(i):
        if i == 37 and not os.path.exists("died"):
            open("died", "w").close()
            os._exit(1)
        return i * i

    assert run_tasks([partial(task, i) for i in range(100)], local.execution) == [i * i for i in range(100)]
    assert sorted(worker.poll() or 0 for worker in local.workers) == [0, 1]


def test_result_is_identical_after_a_worker_is_killed(local, tmp_path, monkeypatch):
    local.start_workers(2)
    for i, shaking in enumerate(np.random.default_rng(0).normal(0, 0.1, (6, 500))):
        np.savetxt(tmp_path / f"{i}.txt", shaking)
    study = {
        "im": "SA(0.5)",
        "building": {"stories": 3, "replacement_cost": 1},
        "structure": {
            "type": "design-stick",
            "design_base_shear": 0.1,
            "overstrength": 2,
            "period": 0.5,
            "ductility": 4,
        },
        "records": {"files": str(tmp_path / "*.txt"), "dt": 0.01, "method": "hunt-and-fill", "runs": 8},
    }
    expected = analyze(study).to_json()
    killed_worker, wait_for_any = (
        next(worker for worker in local.workers if worker.poll() is None),
        cluster.Cluster._wait_for_any,
    )

    def kill_worker_and_wait(self, futures):
        # The records are gone from the disk, and a worker dies while it runs tasks.
        for path in tmp_path.glob("*.txt"):
            path.unlink()
        killed_worker.kill()
        return wait_for_any(self, futures)

    monkeypatch.setattr(cluster.Cluster, "_wait_for_any", kill_worker_and_wait)
    assert analyze(study, execution=local.execution).to_json() == expected
    assert killed_worker.wait() != 0


def test_opensees_model_runs_on_a_worker_without_its_file(local, tmp_path):
    local.start_workers(1)
    (tmp_path / "frame.py").write_bytes((get_example_directory("opensees") / "frame.py").read_bytes())
    if subprocess.run([sys.executable, "-c", "import openseespy.opensees"], capture_output=True).returncode:
        pytest.skip("OpenSeesPy does not load")
    model = OpenSees(file=tmp_path / "frame.py", length_unit="m", time_step=0.05).build(5)
    (tmp_path / "frame.py").unlink()
    task = partial(model.respond, np.sin(np.arange(20.0)), 0.05)
    assert list(run_tasks([task], local.execution)[0].values) == list(task().values)


def test_interrupt_stops_the_batch_on_the_worker(local, tmp_path):
    local.start_workers(1)
    started, stopped = tmp_path / "started", tmp_path / "stopped"

    def run_until_cancelled():
        started.touch()
        try:
            for _ in range(3000):
                raise_if_cancelled()
                time.sleep(0.01)
        except TaskCancelled:
            stopped.touch()
            raise

    with cancel_when(started.exists), pytest.raises(TaskCancelled):
        run_tasks([run_until_cancelled], local.execution)
    deadline = time.monotonic() + 20
    while not stopped.exists():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_worker_with_another_plugin_version_is_rejected(local, monkeypatch):
    local.start_workers(1)
    monkeypatch.setattr(
        cluster, "compute_code_digest", lambda name: compute_code_digest(name) if name == "pbee" else "another"
    )
    with pytest.raises(InputError, match="worker's pbee_plugins differs"):
        run_tasks([partial(repr, Linear(period=1))], local.execution)


def test_task_exception_is_reraised(local):
    local.start_workers(1)

    def task(i):
        if i > 4:
            raise InputError(f"task {i}", "and more")

    with pytest.raises(InputError) as raised:
        run_tasks([partial(task, i) for i in range(9)], local.execution)
    assert raised.value.problems == ("task 5", "and more")


def test_worker_with_another_pbee_version_is_rejected(local, monkeypatch):
    local.start_workers(1)
    monkeypatch.setattr(cluster, "compute_code_digest", lambda _: "another")
    with pytest.raises(InputError, match="same release"):
        run_tasks([int], local.execution)


def test_worker_without_the_plugin_is_reported(local, tmp_path, monkeypatch):
    local.start_workers(1)
    (tmp_path / "only_on_the_client.py").write_text("def task():\n    return 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"only_on_the_client.*same pbee and plugins"):
        run_tasks([__import__("only_on_the_client").task], local.execution)


def test_invalid_address_and_missing_extra_are_reported(monkeypatch):
    with pytest.raises(InputError, match="no Dask scheduler"):
        run_tasks([int], Execution(scheduler="nonsense://"))
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="pip install dask"):
        run_tasks([int], Execution(scheduler="nonsense://"))


def test_lost_scheduler_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_SECONDS", 3.0)
    running = LocalCluster(tmp_path)
    try:
        running.start_workers(1)
        connected = cluster.Cluster(running.execution.scheduler)
        with pytest.raises(InputError, match="connection to the scheduler was lost"):
            connected.run([partial(time.sleep, 0.05)] * 400, lambda _: running.close())
        connected.close()
    finally:
        running.close()
