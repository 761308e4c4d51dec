"""How long work on one large network tells a progress bar where it is."""

from collections.abc import Callable, Iterable

# Takes the steps of a stage and the stage's name, and yields the steps, as tqdm does.
Track = Callable[[range, str], Iterable[int]]


def untracked(steps: range, stage: str) -> range:
    return steps
