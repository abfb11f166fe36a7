"""Tasks that worker processes can import."""

import os
import time


def act(task):
    if task == "die":
        os._exit(3)
    if task == "raise":
        raise ValueError("as asked")
    if task == "hang":
        time.sleep(600)
    from threadpoolctl import threadpool_info

    return task, os.getpid(), {each["num_threads"] for each in threadpool_info()}
