"""A real scheduler and worker processes, on loopback."""

import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

import pytest

from benchmarks.sites import SITES
from cavebake.pipeline.engine.cluster import client
from cavebake.pipeline.engine.cluster.jobs import JobQueue
from cavebake.pipeline.engine.step import JobLoader, Step
from cavebake.pipeline.rig.calibration import calibrate
from cavebake.pipeline.transfer import bake
from cavebake.pipeline.transfer.solve.journal import Journal
from cavebake.threads import LazyFuture
from support.desktop import running
from support.project import Project, read_until

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
COUNTING = """
from cavebake.pipeline.kernels.embree import Bvh
# Dask imports this twice.
Bvh.plain = getattr(Bvh, 'plain', Bvh.__init__)
def counted(*arguments, **named):
    open("bvh.log", "a").write("built\\n")
    Bvh.plain(*arguments, **named)
Bvh.__init__ = counted
"""
DYING_ON_A_SCENE = """
import os
from cavebake.pipeline.transfer import bake
bake.dress = lambda *arguments: os._exit(9)
"""
NO_CAVEBAKE = "import sys; sys.modules['cavebake'] = None"
ANOTHER_PYTHON = """
import os, sys, cloudpickle.cloudpickle, distributed
def dask_setup(worker):
    sys.version_info = (3, 99, 0, "final", 0)
    cloudpickle.cloudpickle._make_function = lambda *arguments: os.abort()
"""


@contextmanager
def scheduler(*options):
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", "0", *LOOPBACK]
    with running([*command, *options], **PIPES) as process:
        said = read_until(process, "Scheduler at:")
        process.address = re.search(r"Scheduler at: +(\S+)", said)[1]
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def worker(address, folder, preload=COUNTING):
    """In an empty folder of its own."""
    folder.mkdir()
    (folder / "preload.py").write_text(preload)
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *LOOPBACK]
    command += [
        "--no-nanny",
        "--nthreads",
        "1",
        "--local-directory",
        ".",
        "--preload",
        "preload.py",
    ]
    with running(command, cwd=folder, **PIPES) as process:
        read_until(process, "Registered to")
        try:
            yield process
        finally:
            process.kill()


def bvhs_built(folder):
    return sum(path.read_text().count("built") for path in folder.glob("*/bvh.log"))


def after_chunks(monkeypatch, count, act):
    append = Journal.append
    seen = []

    def counting(journal, arrays):
        append(journal, arrays)
        seen.append(1)
        if len(seen) == count:
            act()

    monkeypatch.setattr(Journal, "append", counting)


@pytest.mark.slow
def test_the_same_bytes_with_workers_lost_and_found(original, built, tmp_path, monkeypatch):
    with ExitStack() as stack:
        head = stack.enter_context(scheduler())
        workers = [stack.enter_context(worker(head.address, tmp_path / n)) for n in "ab"]
        options = "build", "bake", "--scheduler", head.address

        def forget_the_bake():
            (built.build / "scenes" / "s" / "transfer.h5").unlink()
            shutil.rmtree(built.build / ".cache")

        shutil.rmtree(built.build)
        built.run(*options)
        assert built.files() == original.files()
        # The screen for each projector; and on each worker, for the blends, the rays and the check.
        assert bvhs_built(tmp_path) == 2 + 2 * 8
        traced = built.reference("--scheduler", head.address, samples=512)
        assert bvhs_built(tmp_path) == 18 + 2 * 4  # opaque, windows, openings, panels
        assert (traced == built.reference(samples=512)).all()

        forget_the_bake()
        with monkeypatch.context() as patch:
            after_chunks(patch, 3, workers[0].kill)
            built.run(*options)
        assert workers[0].wait(10) == -9
        assert built.files() == original.files()

        def replace_the_last():
            workers[1].kill()
            stack.enter_context(worker(head.address, tmp_path / "c"))

        forget_the_bake()
        with monkeypatch.context() as patch:
            after_chunks(patch, 3, replace_the_last)
            built.run(*options)
        assert built.files() == original.files()

        forget_the_bake()
        with monkeypatch.context() as patch:
            after_chunks(patch, 3, head.kill)
            assert "was lost" in built.refuses(*options)
        assert "resuming" in built.bake().out
        assert built.files() == original.files()


@pytest.mark.slow
def test_whole_scenes_go_to_workers_which_may_die_on_them(built, tmp_path, monkeypatch):
    scene = built.file.read_text().partition("[light.a]")[0]
    built.edit("[light.a]", scene.replace(".s]", ".t]").replace("0.3", "0.4") + "[light.a]").bake()
    alone = built.files()
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "1")
    with ExitStack() as stack:
        head = stack.enter_context(scheduler())
        options = "build", "bake", "--scheduler", head.address
        stack.enter_context(worker(head.address, tmp_path / "a"))
        frail = stack.enter_context(worker(head.address, tmp_path / "b", DYING_ON_A_SCENE))
        shutil.rmtree(built.build / "scenes")
        with monkeypatch.context() as patch:
            patch.setattr(bake, "dress", None)  # so nothing can be baked here
            built.run("build", "transfer", "--scheduler", head.address)
        assert frail.wait() == 9
        assert built.files() == alone

        built.edit("bands = 2", "bands = 2\nwindows = ['*']")
        assert "`windows` names every face" in built.refuses(*options)
        built.edit("\nwindows = ['*']", "")

    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with scheduler() as head, ExitStack() as stack:
        for name in "cde":
            stack.enter_context(worker(head.address, tmp_path / name, DYING_ON_A_SCENE))
        shutil.rmtree(built.build / "scenes")
        assert "so it runs here" in built.run("build", "bake", "--scheduler", head.address).err
        assert built.files() == alone


@pytest.mark.slow
def test_calibrations_go_to_workers_which_have_none_of_their_files(project, tmp_path, monkeypatch):
    site = SITES["flat-wall"]
    truth = Project(tmp_path / "truth")
    replace(site, projector={"a": site.projector["a"]}).rig(truth.root)
    truth.run("simulate", *site.simulate_options(0), "-o", project.assets / "place0")
    replace(site, projector={"a": site.projector["a"]}).photographed_rig(
        project.root, site.pair_keys
    )
    one = project.file.read_text()
    project.run("build", "calibration")
    alone = project.dataset("calibrations/r.h5", "triangles")
    shutil.rmtree(project.build)
    project.write(one + one.replace("rig.r", "rig.s"))
    monkeypatch.setattr(calibrate, "_calibrated", None)  # so nothing can be fitted here
    with scheduler() as head, worker(head.address, tmp_path / "a"):
        project.run("build", "calibration", "--scheduler", head.address)
    for rig in "rs":
        assert (project.dataset(f"calibrations/{rig}.h5", "triangles") == alone).all()


def test_the_costliest_job_is_sent_first():
    sent = []

    class TwoWorkers:
        def count_workers(self):
            return 2

        def submit(self, job):
            sent.append(job)
            return LazyFuture(lambda: job)

    steps = [
        Step("transfer", name, None, [], None, None, (), JobLoader(partial(str, name), cost))
        for name, cost in zip("abcd", (1, 3, 1, 2), strict=True)
    ]
    queue = JobQueue(TwoWorkers())
    results = [queue.submit(step, steps[n + 1 :]).result() for n, step in enumerate(steps)]
    assert results == [*"abcd"] and sent == [*"bdac"]


def test_jobs_and_pieces_on_a_worker_in_this_process(original, built):
    """Each projector's warp is a job, and the blends go in pieces."""
    shutil.rmtree(built.build / "warps")
    shutil.rmtree(built.build / "rigs")
    options = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        built.run("build", "bake", "--scheduler", cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count > 2
    assert built.files() == original.files()


@pytest.mark.slow
def test_a_cluster_that_cannot_do_the_work(built, tmp_path, monkeypatch):
    monkeypatch.setattr(client, "_SECONDS_WITHOUT_WORKERS", 0.5)
    built.edit("fov = 60", "fov = 70")
    with scheduler() as head:
        assert "has no workers" in built.refuses("build", "bake", "--scheduler", head.address)
        with worker(
            head.address, tmp_path / "a", "import cavebake; cavebake.__version__ = '0.0.1'"
        ):
            said = built.refuses("build", "bake", "--scheduler", head.address)
    assert "has cavebake 0.0.1" in said
    assert "Install the same version" in said


@pytest.mark.slow
def test_a_worker_on_another_python_is_refused_before_any_bytecode_reaches_it(built, tmp_path):
    built.edit("fov = 60", "fov = 70")
    with scheduler() as head, worker(head.address, tmp_path / "a", ANOTHER_PYTHON) as process:
        said = built.refuses("build", "bake", "--scheduler", head.address)
        assert "Python 3.99, and this machine" in said and process.poll() is None


@pytest.mark.slow
def test_a_worker_or_a_scheduler_without_cavebake(built, tmp_path):
    with scheduler() as head, worker(head.address, tmp_path / "a", NO_CAVEBAKE) as process:
        said = built.refuses("build", "bake", "--scheduler", head.address)
        assert "The worker at" in said and "has no usable cavebake" in said
        assert process.poll() is None
    with scheduler("--preload", tmp_path / "a" / "preload.py") as head:
        said = built.refuses("build", "bake", "--scheduler", head.address)
    assert f"The scheduler at {head.address} has no usable cavebake" in said


def test_a_scheduler_that_does_not_answer(built, monkeypatch):
    monkeypatch.setattr(client, "_SECONDS_TO_CONNECT", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"answers at {address}" in built.refuses("build", "--scheduler", address)
    assert "is empty" in built.refuses("build", "--scheduler", "")


@pytest.mark.slow
def test_dasks_own_tls_settings(original, built, tmp_path, monkeypatch):
    keys = distributed.Security.temporary()
    (tmp_path / "cert.pem").write_text(keys.tls_ca_file)
    (tmp_path / "key.pem").write_text(keys.tls_client_key)
    settings = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": tmp_path / "cert.pem"}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings |= {f"TLS__{role}__{n.upper()}": tmp_path / f"{n}.pem" for n in ("cert", "key")}
    for key, value in settings.items():
        monkeypatch.setenv(f"DASK_DISTRIBUTED__COMM__{key}", os.fspath(value))
    shutil.rmtree(built.build / "warps")
    with (
        scheduler("--protocol", "tls") as head,
        worker(head.address, tmp_path / "a"),
        built.started("build", "bake", "--scheduler", head.address) as build,
    ):
        said = build.communicate()[0]
    assert head.address.startswith("tls://")
    assert build.returncode == 0, said
    assert (tmp_path / "a" / "bvh.log").exists()
    assert built.files() == original.files()
