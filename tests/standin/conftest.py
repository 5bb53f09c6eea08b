"""A test that takes ``device`` runs in a worker process, whatever driver this one has loaded."""

import inspect
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest

import standin
from standin import worker


@pytest.fixture(scope="session")
def cache(tmp_path_factory):
    standin.require()
    return str(tmp_path_factory.mktemp("cubins"))


@pytest.fixture(scope="package")
def device(cache):
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, worker.start, (cache,)) as pool:
        yield pool


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    test = pyfuncitem.obj
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(test).parameters}
    if "device" not in arguments:
        return None
    pool = arguments.pop("device")
    if failure := pool.submit(worker.run, test.__module__, test.__name__, arguments).result():
        pytest.fail(failure, pytrace=False)
    return True
