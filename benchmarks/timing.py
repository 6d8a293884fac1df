"""Timing calls side by side."""

import time
from collections.abc import Callable


def best_times(*calls: Callable[[], object], rounds: int = 7, seconds: float = 0.1) -> list[float]:
    """The shortest time of each. They take turns, so that a drift of the machine meets them all."""
    best = [float("inf")] * len(calls)
    for _ in range(rounds):
        for position, call in enumerate(calls):
            deadline = time.perf_counter() + seconds
            while (start := time.perf_counter()) < deadline:
                call()
                best[position] = min(best[position], time.perf_counter() - start)
    return best


def figure(number: float) -> str:
    """Two digits, which is more than a timing deserves."""
    if number != number:
        return "-"
    rounded = float(f"{number:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:#.2g}"


def print_table(title: str, heads: list[str], rows: list[list[str]]) -> None:
    lines = [f"| {' | '.join(cells)} |" for cells in (heads, ["---"] * len(heads), *rows)]
    print("\n".join(["", title, "", *lines]), flush=True)
