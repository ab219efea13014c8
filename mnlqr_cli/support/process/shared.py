"""Borrowing state that belongs to the whole process, and giving it back."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager


def shared(setting: Callable[[], Iterator[None]]) -> Callable[[], AbstractContextManager[None]]:
    """Return a context manager for blocks that may overlap.

    The first block applies the setting, and the last one undoes it.
    """
    lock = threading.Lock()
    stack = ExitStack()
    users = 0

    @contextmanager
    def block() -> Iterator[None]:
        nonlocal users
        with lock:
            if users == 0:
                stack.enter_context(contextmanager(setting)())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if users == 0:
                    stack.close()

    return block


@shared
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread within this block.

    That keeps results the same for any number of threads, and suits small matrices.
    """
    from threadpoolctl import threadpool_limits

    with threadpool_limits(limits=1):
        yield
