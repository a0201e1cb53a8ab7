"""The limit on BLAS holds, and is lifted, whichever threads ask for it."""

from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info

from xkrige.kriging.threads import one_blas_thread


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def limited_threads():
    with one_blas_thread():
        return blas_threads()


def test_a_worker_can_limit_blas_after_the_main_thread_has():
    assert limited_threads() <= {1}
    with ThreadPoolExecutor(1) as worker:
        assert worker.submit(limited_threads).result() <= {1}


def test_one_thread_lifts_the_limit_that_another_set():
    before = blas_threads()
    limit = one_blas_thread()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as last:
        first.submit(limit.__enter__).result()
        last.submit(limit.__exit__, None, None, None).result()
        assert blas_threads() == before
