"""Tasks on a Dask cluster. Each Dask thread drives a worker process, so a crash costs the cluster nothing."""

import contextlib
import logging
from collections.abc import Mapping

from omd_stream.archive.pool import Pool, Results
from omd_stream.archive.records import Result, Task
from omd_stream.common.extras import require

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
_POOL = Pool()


def run_on_cluster(tasks: Mapping[str, Task], address: str) -> Results:
    """Each task's name and result, as it finishes."""
    distributed = require("distributed", "cluster", "--scheduler")
    # It would log tracebacks of the same failures that are raised here.
    logging.getLogger("distributed").handlers = [logging.NullHandler()]
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise OSError(
            f"cannot reach a Dask scheduler at {address} ({error}): start one with 'dask scheduler', "
            "and give its address, such as tcp://127.0.0.1:8786"
        ) from None
    with client:
        if not client.nthreads():
            log.warning("the cluster has no workers yet; start some with 'dask worker %s'", address)
        futures = client.map(_analyze, list(tasks.values()), pure=False)
        names = {future.key: name for future, name in zip(futures, tasks, strict=True)}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                if client.status != "running":
                    raise OSError(f"lost the scheduler at {address}: run this again to resume") from None
                result = Result(f"the cluster failed on it ({type(error).__name__}: {error})")
            future.release()
            yield names[future.key], result
        with contextlib.suppress(OSError):
            client.run(_release_idle, on_error="ignore")


def _analyze(task: Task) -> Result:
    return _POOL.analyze(task)


def _release_idle() -> None:
    _POOL.release_idle()
