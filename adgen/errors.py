"""adgen's own refusals, and the place in the user's source that they point to."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Origin:
    """A line of the user's source."""

    file: str
    line: int
    text: str


class AdgenError(Exception):
    """Something adgen cannot or will not do. The message names the cause and a way out."""

    def __init__(self, problem: str, origin: Origin | None = None, remedy: str | None = None) -> None:
        super().__init__(problem)
        self.problem, self.origin, self.remedy = problem, origin, remedy

    def __str__(self) -> str:
        lines = [self.problem]
        if self.origin:
            lines = [f"{self.origin.file}:{self.origin.line}: {self.problem}", f"    {self.origin.text}"]
        return "\n".join([*lines, self.remedy] if self.remedy else lines)
