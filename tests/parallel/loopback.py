"""A real Dask scheduler and workers, as processes that listen on loopback only."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from distributed import Client

ROOT = Path(__file__).parents[2]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def until(condition, what):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


class Loopback:
    def __init__(self, folder):
        self.folder = folder
        self.workers = {}
        self.contact = folder / "scheduler.json"

    def __enter__(self):
        self.scheduler = self._start("dask_scheduler", "--port", "0", "--scheduler-file", self.contact)
        try:
            self.address = until(self._announced, "the scheduler")
            self.client = Client(self.address, set_as_default=False)
        except BaseException:
            self.stop_scheduler()
            raise
        return self

    def __exit__(self, *error):
        for pid in list(self.workers):
            self.stop_worker(pid)
        self.stop_scheduler()

    def _announced(self):
        try:
            return json.loads(self.contact.read_text())["address"]
        except (OSError, ValueError):
            return None

    def _start(self, program, *arguments):
        with (self.folder / f"{program}.log").open("a") as log:
            return subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.{program}", *LOOPBACK, *arguments],
                cwd=ROOT,
                env={**os.environ, "DASK_TEMPORARY_DIRECTORY": str(self.folder)},
                stdout=log,
                stderr=log,
            )

    def start_worker(self):
        worker = self._start("dask_worker", self.address, "--nthreads", "1", "--no-nanny")
        self.workers[worker.pid] = worker

    def keep_workers(self, count):
        while len(self.workers) > count:
            self.stop_worker()
        while len(self.workers) < count:
            self.start_worker()
        until(lambda: len(self.client.nthreads()) == count, "the workers")

    def stop_worker(self, pid=None):
        """With no warning, as when a machine loses power."""
        worker = self.workers.pop(pid or next(iter(self.workers)))
        worker.kill()
        worker.wait()

    def stop_scheduler(self):
        if hasattr(self, "client"):
            self.client.close()
        self.scheduler.kill()
        self.scheduler.wait()

    def tasks_held(self):
        return self.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))

    def tasks_seen(self):
        return self.client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
