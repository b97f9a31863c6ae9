import os
import threading
from contextlib import contextmanager

import joblib
import numpy as np
import pytest
from studies import QUICK, drop_figures, write_study
from threadpoolctl import ThreadpoolController, threadpool_limits

import mne_connect_music as mcm
from mne_connect_music import _parallel
from mne_connect_music._parallel import map_jobs, map_tasks, use_cluster
from mne_connect_music.cli.main import main

from workers import Traveller, blas_threads, die_on_one, visit


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    import dask

    settings = {
        "distributed.scheduler.allowed-failures": 0,
        # dask would otherwise keep BLAS to one thread itself.
        "distributed.nanny.pre-spawn-environ": {"OPENBLAS_NUM_THREADS": 2},
    }
    with (
        pytest.MonkeyPatch.context() as patch,
        dask.config.set(settings),
    ):
        patch.setenv("OPENBLAS_NUM_THREADS", "2")
        with (
            distributed.LocalCluster(
                n_workers=2,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={
                    "dashboard": False,
                    "dashboard_address": "127.0.0.1:0",
                },
                silence_logs=50,
            ) as cluster,
            distributed.Client(cluster) as client,
        ):
            client.run(drop_figures)
            yield client


@pytest.fixture(params=["processes", "dask"])
def workers(request):
    """Give a context in which joblib has two workers whose BLAS would use two threads."""
    settings = {
        "backend": "loky",
        "inner_max_num_threads": 2,
        "initializer": drop_figures,
    }
    if request.param == "dask":
        settings = {"backend": "dask", "client": request.getfixturevalue("client")}

    @contextmanager
    def use():
        with joblib.parallel_config(n_jobs=2, **settings):
            yield request.param

    return use


def test_resamples_give_the_same_numbers(workers, truth, forward, net):
    with workers():
        again = truth.epochs.find_networks(forward, n_resamples=99, n_bootstraps=20, rng=0)
    assert again == net


LINK = ("inferiorparietal-lh", "precentral-rh")


@pytest.fixture(scope="module")
def serial_study(tmp_path_factory, info, cortex_forward):
    pytest.importorskip("mne_bids")
    folder = tmp_path_factory.mktemp("serial")
    root = write_study(folder / "in", info, cortex_forward, 2)
    options = QUICK | {"n_bootstraps": 10, "n_sources": 2, "links": [LINK]}
    with pytest.MonkeyPatch.context() as patch:
        for result in (mcm.Networks, mcm.GroupNetworks):
            patch.setattr(result, "_figures", lambda self: iter(()))
        yield root, mcm.run_bids(root, folder / "out", **options)


def test_subjects_give_the_same_numbers(workers, serial_study, tmp_path, request):
    root, serial = serial_study
    command = ["bids", str(root), "--out", str(tmp_path), "--n-jobs", "2"]
    command += ["--spacing", "ico3", "--n-resamples", "19", "--n-sources", "2"]
    command += ["--n-bootstraps", "10", "--link", *LINK]
    if "dask" in request.node.name:
        client = request.getfixturevalue("client")
        before = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert main([*command, "--scheduler", client.scheduler.address]) == 0
        after = client.run(lambda dask_worker: dask_worker.state.executed_count)
        # Each subject is analysed and measured there, and the group tested.
        assert sum(after.values()) - sum(before.values()) >= 5
    else:
        with workers():
            assert main(command) == 0
    files = sorted(serial.out.rglob("*.h5"))
    assert len(files) == 8  # three for each subject, and two for the group
    for path in files:
        again = mcm.read_result(tmp_path / path.relative_to(serial.out))
        assert again == mcm.read_result(path)


def test_shared_arrays_travel_little_and_blas_has_one_thread(workers):
    shared = (Traveller(np.zeros(10**6)), "other")
    with workers() as kind:
        unlimited = joblib.Parallel()(joblib.delayed(blas_threads)() for _ in range(2))
        visits = list(map_tasks(visit, shared, range(12), n_jobs=None, message=""))
    tasks, processes, arrivals, threads = zip(*visits, strict=True)
    assert tasks == tuple(range(12)) and os.getpid() not in processes
    assert set(threads) == {1}
    if joblib.cpu_count() > 1:
        assert set(unlimited) == {2}
    assert len(set(arrivals)) <= (2 if kind == "dask" else 12)


def test_joining_a_cluster_checks_it(client, monkeypatch):
    address = client.scheduler.address
    with use_cluster(address):
        assert joblib.effective_n_jobs(None) == 2
    monkeypatch.setattr(type(client), "run", lambda *_: {"worker": "0.0.1"})
    with pytest.raises(RuntimeError, match="have 0.0.1. Install the same"):
        use_cluster(address).__enter__()
    with pytest.raises(OSError, match="No dask scheduler answers"):
        use_cluster("tpc://127.0.0.1").__enter__()


def test_a_job_that_kills_its_worker_stops_no_other(workers):
    with workers():
        outputs = dict(map_jobs(die_on_one, [0, 1, 2], n_jobs=None))
    assert "worker process died" in str(outputs.pop(1))
    assert outputs == {0: 0, 2: 20}


def test_a_worker_s_first_task_to_end_does_not_lift_the_blas_limit(monkeypatch):
    monkeypatch.setattr(_parallel, "_dask_threads", lambda: 2)
    first_in, second_in = threading.Event(), threading.Event()

    def first(shared, task):
        first_in.set()
        second_in.wait(60)

    def second(shared, task):
        second_in.set()
        thread.join()
        return blas_threads()

    def set_threads(count):
        for library in ThreadpoolController().select(user_api="blas").lib_controllers:
            library.set_num_threads(count)
        with threadpool_limits(count, "blas"):  # leaving it lets other threads set limits
            pass

    parcel, before = _parallel._Parcel(None), blas_threads()
    thread = threading.Thread(target=_parallel._run_task, args=(first, parcel, 0))
    set_threads(2)
    try:
        thread.start()
        first_in.wait(60)
        assert _parallel._run_task(second, parcel, 1) == 1
        assert blas_threads() == 2
    finally:
        set_threads(before)


def test_joblib_s_configuration_is_followed():
    def thread(*_):
        return threading.current_thread()

    with joblib.parallel_config(n_jobs=2):
        used = set(map_tasks(thread, None, range(4), n_jobs=None, message=""))
    assert threading.main_thread() not in used
    with joblib.parallel_config(backend="multiprocessing"):
        assert list(map_tasks(pow, 2, range(4), n_jobs=2, message="")) == [1, 2, 4, 8]
