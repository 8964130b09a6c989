"""Running blocks on a Dask cluster, which itself reschedules the work of a worker that dies."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lda.errors import InputError, UnsupportedError

_CONNECT_SECONDS = 10


@contextmanager
def placement(scheduler: str | None, workers: int | None) -> Iterator[dict[str, Any]]:
    """The arguments `workers` and `executor` of a verb."""
    if scheduler is None:
        yield {"workers": workers}
        return
    try:
        from distributed import Client
    except ImportError:
        raise UnsupportedError(
            '--scheduler needs Dask. From the checkout, run pip install ".[dask]".'
        ) from None
    if not scheduler.strip():
        raise InputError("--scheduler is empty. Give the address that the Dask scheduler prints.")
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as fault:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler}: {fault}. Check the address."
        ) from None
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            raise InputError(f"The cluster at {scheduler} has no workers. Start some first.")
        yield {"workers": workers or threads, "executor": client.get_executor(pure=False)}
