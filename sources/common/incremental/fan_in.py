"""Runs generators side by side, and hands their items to the one thread that asks for them."""

import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Generic, Self, TypeVar

Key = TypeVar("Key")
Item = TypeVar("Item")

_POLL_SECONDS = 0.02


@dataclass(frozen=True)
class Ended:
    error: BaseException | None = None


class FanIn(Generic[Key, Item]):
    """A producer goes on only while at most `ahead` of its items wait, which bounds memory."""

    def __init__(self, ahead: int = 2) -> None:
        self._ahead = ahead
        self.running: list[Key] = []
        self._ready: list[tuple[Key, Item | Ended]] = []
        self._changed = threading.Condition()
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """A producer ends at its next item. One that is waiting for a server is not waited for."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def start(self, key: Key, produce: Callable[[], Iterable[Item]]) -> None:
        self.running.append(key)
        threading.Thread(target=self._run, args=(key, produce), daemon=True).start()

    def take(self, only: Key | None = None) -> Iterator[tuple[Key, Item | Ended]]:
        """The next item, or nothing after a short wait, so that the caller can start others."""

        with self._changed:
            ready = self._changed.wait_for(lambda: self._waiting(only), _POLL_SECONDS)
            if not ready:
                return
            key, item = self._ready.pop(ready[0])
            self._changed.notify_all()
        if isinstance(item, Ended):
            self.running.remove(key)
        yield key, item

    def _waiting(self, only: Key | None) -> list[int]:
        return [n for n, (key, _) in enumerate(self._ready) if only in (None, key)]

    def _run(self, key: Key, produce: Callable[[], Iterable[Item]]) -> None:
        try:
            if all(self._put(key, item) for item in produce()):
                self._put(key, Ended())
        except BaseException as error:
            self._put(key, Ended(error))

    def _put(self, key: Key, item: Item | Ended) -> bool:
        with self._changed:
            self._ready.append((key, item))
            self._changed.notify_all()
            self._changed.wait_for(lambda: len(self._waiting(key)) <= self._ahead or self._closed)
            return not self._closed


def gathered(
    call: Callable[[Key], Item], keys: Iterable[Key], concurrency: Callable[[], int]
) -> dict[Key, Item]:
    """Each key's result, in the keys' order. The first error is raised."""
    order = list(keys)
    waiting, results = order[::-1], {}
    with FanIn[Key, Item]() as producers:
        while waiting or producers.running:
            while waiting and len(producers.running) < concurrency():
                producers.start(key := waiting.pop(), partial(map, call, [key]))
            for key, item in producers.take():
                if not isinstance(item, Ended):
                    results[key] = item
                elif item.error:
                    raise item.error
    return {key: results[key] for key in order}
