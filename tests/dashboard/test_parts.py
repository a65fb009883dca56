"""The job queue, the bounds on memory, the launch settings and the map arithmetic."""

import gc
import json
import math
import re
import socket
import threading

import numpy as np
import pytest

from engine.cli import main
from engine.cli.launch import free_port
from engine.errors import InputError
from engine.parallel.runner import Runner
from pages.components import server
from pages.components.state import access
from pages.components.state.jobs import Job, Queue
from pages.components.state.workspace import MOST_REMEMBERED, Workspace
from pages.components.widgets import text
from pages.components.widgets.deck import colour_lookup, framing
from tests.dashboard.browser_driver import PATIENCE, until


def until_cancelled(progress, cancel):
    progress(0.5, "Working")
    cancel.wait(PATIENCE)
    Runner(cancel=cancel).report(0.5)


def test_the_queue_runs_some_lets_some_wait_and_refuses_the_rest():
    queue, (first, second, third) = Queue(running=1, waiting=1), (Job(name, until_cancelled) for name in "abc")
    queue.submit(first)
    until(lambda: first.step == "Working", "the first job to start")
    queue.submit(second)
    with pytest.raises(InputError, match="queue is full"):
        queue.submit(third)
    assert second.step.startswith("Waiting")
    second.cancel.set()
    assert second.done.wait(PATIENCE)
    queue.submit(third)
    first.cancel.set()
    until(lambda: third.step == "Working", "the waiting job to take the free turn")
    queue.cancel_all()
    assert third.done.wait(PATIENCE)
    assert (first.error, second.error, second.share) == (None, None, 0)


def test_a_fault_in_a_job_shows_no_detail_and_frees_its_place(caplog):
    def faulty(**_):
        raise KeyError("private detail")

    queue = Queue(running=1, waiting=0)
    for _ in range(2):
        queue.submit(job := Job("", faulty))
        assert job.done.wait(PATIENCE)
        assert "Your work is kept" in job.error
        assert "private detail" not in job.error
    assert "private detail" in caplog.text


def test_the_jobs_of_a_closed_session_are_cancelled():
    work = Workspace()
    work.start("fit", "", until_cancelled, lambda *_: None)
    job, _ = work.jobs["fit"]
    del work
    gc.collect()
    assert job.cancel.is_set()


def test_a_cancelled_job_delivers_nothing_even_if_it_ends():
    work, release = Workspace(), threading.Event()
    work.start("load", "Reading", lambda **_: release.wait(PATIENCE), lambda *_: pytest.fail("it was delivered"))
    work.cancel("load")
    release.set()
    assert work.jobs["load"][0].done.wait(PATIENCE)
    assert work.collect() == ["Cancelled: Reading."]


def test_the_session_cache_forgets_what_was_used_least_lately():
    work = Workspace()
    for key in [*range(MOST_REMEMBERED), 0, "one more"]:
        work.memo(key, lambda: "old")
    assert [work.memo(key, lambda: "new") for key in (0, 1)] == ["old", "new"]


@pytest.mark.parametrize(
    ("address", "names", "allowed"),
    [
        ("127.0.0.1", ["127.0.0.1", "localhost"], True),
        ("::1", ["::1"], True),
        ("0.0.0.0", ["localhost"], False),
        (None, [], False),
        ("127.0.0.1", [], False),
        ("127.0.0.1", ["maps.example"], False),
    ],
)
def test_paths_are_allowed_only_on_a_private_server(monkeypatch, address, names, allowed):
    monkeypatch.setattr(access.st, "get_option", {"server.address": address, "server.allowedHosts": names}.get)
    assert access.paths_allowed() == allowed


def test_launch_turns_off_statistics_prompts_and_tracebacks():
    expected = {"server.address=127.0.0.1", "browser.gatherUsageStats=false", "server.showEmailPrompt=false"}
    expected |= {"client.showErrorDetails=none", "server.allowedHosts=localhost"}
    assert expected <= {flag.removeprefix("--") for flag in server.flags("127.0.0.1", 8501)}


def test_a_port_in_use_is_refused_with_the_remedy(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert main(["--port", str(port), "--no-browser"]) == 2
    assert f"Port {port} is in use" in capsys.readouterr().err
    with pytest.raises(InputError, match="1 to 65535"):
        free_port("127.0.0.1", 70_000)


@pytest.mark.parametrize("colours", [1, 10, 11, 140])
def test_the_colour_expression_gives_each_area_its_own_fill(colours):
    random = np.random.default_rng(colours)
    fills = random.integers(0, 256, (colours, 4), np.uint8)[random.permutation(np.arange(500) % colours)]
    expression = colour_lookup(fills)
    palette = np.array(json.loads(expression[1 : expression.index(")")]))
    rows = re.findall(r"\('(\d+)'\)\[i\]\*(\d+)", expression)
    np.testing.assert_array_equal(palette[sum(np.array(list(row), int) * int(place) for row, place in rows)], fills)


@pytest.mark.parametrize("bounds", [(-84, 34, -75, 36.5), (13.39, 52.5, 13.47, 52.6), (177, -19, 182, -16)])
def test_the_first_view_just_holds_the_region(bounds):
    from pyproj import Transformer

    view = framing(bounds, 800, 500)
    x, y = Transformer.from_crs(4326, 3857, always_xy=True, force_over=True).transform(bounds[::2], bounds[1::2])
    pixels_a_metre = 512 * 2**view.zoom / (math.tau * 6_378_137)
    assert 0.9 < max(np.ptp(x) / 800, np.ptp(y) / 500) * pixels_a_metre < 1


@pytest.mark.parametrize(
    ("value", "shown"), [(1234567.8, "1,234,568"), (100.0, "100"), (-0.012345, "-0.01235"), (0, "0"), (math.nan, "–")]
)
def test_numbers_for_reading(value, shown):
    assert text.number(value) == shown
