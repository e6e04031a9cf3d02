"""Times that a busy machine disturbs little: CPU seconds, taken in turn, and the least of each."""

import time
from collections.abc import Callable, Sequence
from typing import Any


def least_seconds(works: Sequence[Callable[[int], Any]], budget: float = 1.0) -> list[float]:
    """Each work is given the round's number, so that it can change a parameter. Round 0 warms up.

    The rounds go on until `budget` seconds are spent on each work, and number at least two.
    """
    least, spent, number = [float("inf")] * len(works), 0.0, 0
    for work in works:
        work(0)
    while number < 2 or spent < budget * len(works):
        number += 1
        for i, work in enumerate(works):
            began = time.process_time()
            work(number)
            seconds = time.process_time() - began
            least[i], spent = min(least[i], seconds), spent + seconds
    return least


def nudged(value: float, number: int) -> float:
    return value * (1 + 2e-3 * (number % 7))
