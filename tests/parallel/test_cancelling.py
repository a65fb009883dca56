import threading

import pytest

from benchmarks.national import Country
from engine import Cancelled
from engine.cancelling import stop_if_cancelled
from engine.parallel.runner import Runner, running
from engine.spatial.neighbours import contiguity


def cancel_and_go_on(shared, task):
    cancel, finished = shared
    cancel.set()
    Runner().report(0.5)
    finished.append(task)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_task_stops_half_way(threads):
    cancel, finished = threading.Event(), []
    with pytest.raises(Cancelled), running(threads=threads, cancel=cancel) as runner:
        list(runner.map(cancel_and_go_on, (cancel, finished), range(4)))
    assert not finished
    stop_if_cancelled()  # the next job knows nothing of it


def test_the_search_for_neighbours_stops_and_can_be_made_again():
    polygons = Country(3600, 10, 3600).study(polygons=True).polygons
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(Cancelled), running(cancel=cancel):
        contiguity(polygons)
    assert contiguity(polygons).sum() == 4 * 60 * 59
