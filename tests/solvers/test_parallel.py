import importlib.util
import os
import shutil
import subprocess
import sys
import types
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from oracle import close
from threadpoolctl import threadpool_info, threadpool_limits

import qutip_resetwalk as rw
from qutip_resetwalk.numerics.sampling import jobs
from qutip_resetwalk.solvers import progress

WALK = rw.ResetWalk(nx.karate_club_graph(), epsilon=0.4, reset_rate=0.3)
FORKS = pytest.mark.skipif(sys.platform == "win32", reason="workers must be forked")


def run_all(options):
    series = rw.sample(WALK, [0, 1, 3], ntraj=2700, seeds=7, options=options)
    draws = rw.sample_stationary(WALK, ntraj=1300, seeds=7, options=options)
    grid = rw.sweep(
        WALK, epsilon=[0, 0.01, 0.5, 1], reset_rate=[0, 0.3, 1, 2], options=options
    )
    return np.vstack(
        [series.occupation, series.stderr, draws.occupation, draws.stderr]
    ), grid.occupation


@pytest.mark.parametrize("workers", [1, 3])
def test_one_seed_gives_the_same_bits_on_every_map(workers):
    samples, grid = run_all({"map": "parallel", "num_cpus": workers})
    expected_samples, expected_grid = run_all(None)
    close(samples, expected_samples, 0)
    close(grid, expected_grid, 1e-12)


def test_one_seed_gives_the_same_bits_on_loky():
    # One job only: each starts new interpreters, which import everything.
    spread, alone = (
        rw.sample(WALK, [0, 1, 3], ntraj=2700, seeds=7, options=options)
        for options in ({"map": "loky", "num_cpus": 2}, None)
    )
    close([spread.occupation, spread.stderr], [alone.occupation, alone.stderr], 0)


@FORKS
@pytest.mark.parametrize("fault", ["death", "interrupt"])
def test_a_lost_worker_is_an_error(fault, monkeypatch):
    run = jobs.Job.__call__

    def faulty(job, block):
        if block == 5 and fault == "death":
            os._exit(1)
        if block == 5:
            raise KeyboardInterrupt
        return run(job, block)

    monkeypatch.setattr(jobs.Job, "__call__", faulty)
    with pytest.raises(RuntimeError, match="no partial result"):
        rw.sample(WALK, [0, 1], ntraj=2000, options={"map": "parallel", "num_cpus": 2})


@FORKS
def test_workers_use_one_thread_and_are_sent_the_job_a_few_times(monkeypatch):
    run, sent = jobs.Job.__call__, []

    def checked(job, block):
        assert {
            pool["num_threads"]
            for pool in threadpool_info()
            if pool["user_api"] == "blas"
        } == {1}
        return run(job, block)

    monkeypatch.setattr(jobs.Job, "__call__", checked)
    monkeypatch.setattr(
        jobs.Job,
        "__getstate__",
        lambda job: sent.append(job) or vars(job),
        raising=False,
    )
    with threadpool_limits(2):
        rw.sample_stationary(
            WALK.replace(epsilon=1),
            ntraj=10**6,
            options={"map": "parallel", "num_cpus": 2},
        )
    assert sent[0].blocks > 60
    assert len(sent) <= 8


def test_a_long_run_shows_a_progress_bar(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    rw.sample(WALK, [0, 1], ntraj=1000)
    assert "100%" in capsys.readouterr().err
    rw.sample(WALK, [0, 1], ntraj=1000, options={"progress_bar": False})
    assert capsys.readouterr() == ("", "")


def test_a_log_gets_few_lines_of_progress(monkeypatch, capsys):
    clock = types.SimpleNamespace(perf_counter=lambda: 0)
    monkeypatch.setattr(progress, "time", clock)
    counter = progress.Progress("auto", 7800)
    for second in range(1, 7801):
        clock.perf_counter = lambda now=second: now
        counter.update()
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) < 25
    assert lines[0] == "progress: 5 s, 0%, about 7795 s left"
    assert lines[-1] == "progress: 100% after 7800 s"


def test_mpi():
    mpiexec = shutil.which(
        "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    )
    if not (mpiexec and importlib.util.find_spec("mpi4py")):
        assert not os.environ.get("RESETWALK_REQUIRE_MPI")
        pytest.skip("needs mpi4py and mpiexec")
    script = Path(__file__).with_name("under_mpi.py")
    command = [mpiexec, "-n", "3", sys.executable, "-m", "mpi4py.futures", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=150)
    assert done.returncode == 0, done.stderr
    assert "the same on 2 workers" in done.stdout
