"""Work for the executor's tests. Workers import it by name."""

import os
import time

from threadpoolctl import threadpool_info

from engine import InputError


def scaled(shared, task):
    time.sleep(0.02)
    return shared["factor"] * task, os.getpid()


def echo(shared, task):
    return shared, task, all(array.flags.aligned for array in shared)


def blas_threads(shared, task):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def refuse(shared, task):
    raise InputError(f"Task {task} is refused.")
