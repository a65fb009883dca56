"""Work for the executor's tests. Workers import it by name."""

import os
import time

import scipy.linalg  # noqa: F401  (it loads a BLAS of its own)
from threadpoolctl import threadpool_info, threadpool_limits

from engine import InputError


def scaled(shared, task):
    time.sleep(0.02)
    return shared["factor"] * task, os.getpid()


def echo(shared, task):
    return shared, task, all(array.flags.aligned for array in shared)


def set_blas_threads(count):
    """Set the number as an environment variable would, so that no thread is left in control of it."""
    threadpool_limits(count, user_api="blas")
    with threadpool_limits(None):
        pass


def blas_threads(shared=None, task=None):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def refuse(shared, task):
    raise InputError(f"Task {task} is refused.")
