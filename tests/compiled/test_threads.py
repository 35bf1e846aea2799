"""How many threads a fit takes, and when it can have none."""

import pytest

from skblockcd._compiled import threads
from tests.processes import run_python


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, 6),
        ({"VECLIB_MAXIMUM_THREADS": "3"}, 3),
        ({"OMP_NUM_THREADS": "2,1", "VECLIB_MAXIMUM_THREADS": "4"}, 2),
        ({"OMP_NUM_THREADS": "many", "VECLIB_MAXIMUM_THREADS": "0"}, 6),
    ],
)
def test_a_blas_that_cannot_be_seen_leaves_all_cores(monkeypatch, variables, expected):
    monkeypatch.setattr(threads, "_libraries", lambda kind: [])
    monkeypatch.setattr(threads, "_count_cores", lambda: 6)
    monkeypatch.setattr(threads.os, "environ", variables)
    assert threads.thread_count(1e9) == expected


def test_a_thread_that_outlives_the_script_still_gets_its_parts_done():
    run_python("""
import os, threading
from skblockcd._compiled.threads import run_parts
def late():
    threading.main_thread().join()
    try:
        assert run_parts(lambda part: 2 * part, 3) == [0, 2, 4]
    except BaseException:
        os._exit(1)
threading.Thread(target=late).start()
""")
