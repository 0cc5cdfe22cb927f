"""Newton's method, damped by halving a step until the loss does not rise."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from missel.arrays import Floats

MOST_HALVINGS = 40


class Iterate(Protocol):
    """A point with its loss, and whatever else its caller needs for the next step."""

    @property
    def coefficients(self) -> Floats: ...

    @property
    def value(self) -> float: ...


State = TypeVar("State", bound=Iterate)


def minimise(
    at: Callable[[Floats], State],
    newton_step: Callable[[State], Floats | None],
    start: Floats,
    most_steps: int,
) -> tuple[State, bool]:
    """The last point, and whether it converged, which `newton_step` says by giving no step."""
    state = at(start)
    for count in range(most_steps + 1):
        step = newton_step(state)
        if step is None:
            return state, True
        if count == most_steps or (lower := backtrack(at, state, step)) is None:
            break
        state = lower
    return state, False


def backtrack(at: Callable[[Floats], State], state: State, step: Floats) -> State | None:
    """The first of ever shorter steps at which the loss does not rise by more than rounding."""
    ceiling = state.value + 1e-12 * abs(state.value) + 1e-14
    for halvings in range(MOST_HALVINGS):
        trial = at(state.coefficients + step / 2**halvings)
        if trial.value <= ceiling:
            return trial
    return None
