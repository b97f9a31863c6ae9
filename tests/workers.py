"""Tasks for other processes, which must be able to import them."""

import os
import uuid

from threadpoolctl import threadpool_info


class Traveller:
    """Gets a new stamp each time that it is unpickled."""

    def __init__(self, data):
        self.data, self.stamp = data, uuid.uuid4()

    def __reduce__(self):
        return Traveller, (self.data,)


def blas_threads():
    return max(x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas")


def visit(shared, task):
    return task, os.getpid(), shared[0].stamp, blas_threads()


def die_on_one(task, n_jobs):
    if task == 1:
        os._exit(1)
    return 10 * task
