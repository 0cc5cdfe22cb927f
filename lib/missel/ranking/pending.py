"""A ranking that is made when it is first read, since it can cost as much as the selection."""

from collections.abc import Callable
from typing import Any

from missel.ranking.result import Ranking
from missel.runtime import computing, thread_count


class Pending:
    """It holds the table until then. A pickle, a copy or a stored result has the ranking alone."""

    def __init__(self, make: Callable[[], Ranking | None], n_columns: int) -> None:
        self.n_columns, self._threads = n_columns, thread_count()
        self._state: Callable[[], Ranking | None] | Ranking | None = make

    def computed(self) -> Ranking | None:
        if callable(state := self._state):
            with computing(self._threads):
                state = self._state = state()
        return state

    def __reduce__(self) -> tuple[Any, ...]:
        return computed, (self.computed(),)


def computed(ranking: Ranking | Pending | None) -> Ranking | None:
    return ranking.computed() if isinstance(ranking, Pending) else ranking
