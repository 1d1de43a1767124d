"""Work on the next blocks while this one is used: polars and numpy both let go of the GIL."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")


def read_ahead(items: Iterator[T]) -> Generator[T, None, None]:
    """For work that must be done in order."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def map_ahead(work: Callable[[T], U], items: Iterable[T], threads: int) -> Iterator[U]:
    """On several items at once. Unlike a pool's own `map`, it holds only a few items at a time."""
    with ThreadPoolExecutor(threads) as pool:
        coming: deque[Future[U]] = deque()
        for item in items:
            coming.append(pool.submit(work, item))
            if len(coming) > threads:
                yield coming.popleft().result()
        yield from (future.result() for future in coming)
