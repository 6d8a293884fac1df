"""Numbers and sentences that the terminal and the page share."""

from adgen.explain.lesson import Lesson

COUNTING = (
    "Operations are counted from the array sizes of the example: a function such as exp is one, a branch counts as "
    "its dearer side, and a size that the shapes do not tell is taken as 100. Work on the data alone is left out. "
    "Stored values are those that loops put aside for the backward sweep."
)


def digits(number: float | int | bool) -> str:
    return f"{number + 0.0:.6g}" if isinstance(number, float) else str(number)


def subscript(index: tuple[int, ...]) -> str:
    return f"[{', '.join(map(str, index))}]" if index else ""


def verdict(lesson: Lesson) -> str:
    choice = lesson.choice
    return (
        f"With --mode auto, adgen takes {choice.mode} mode: {choice.reason}. It decides before it derives anything, "
        f"from estimates of {choice.forward:,} operations for forward mode and {choice.reverse:,} for reverse mode."
    )


def cost_rows(lesson: Lesson) -> list[list[str]]:
    """What is computed, the mode, the operations, those as a multiple of the value's, and the stored values."""
    plain = lesson.costs[0].operations
    return [
        [
            cost.what,
            cost.mode,
            f"{cost.operations:,}",
            f"{cost.operations / plain:,.1f}" if plain else "",
            f"{cost.stored:,}",
        ]
        for cost in lesson.costs
    ]
