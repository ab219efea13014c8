"""What the user says of a log. Whatever is None is found from the file."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class LogOptions:
    """The flags that say how to read a log."""

    states: Sequence[str] | None = None  # names, or numbers from 1
    inputs: Sequence[str] | None = None
    time: str | None = None  # `none` ignores the column
    trajectory: str | None = None
    decimal: str | None = None
    next: Sequence[str] | None = None  # the next states, in a table of transitions; or `none`
    sheet: str | None = None  # of a workbook
    start: float | None = None  # of the part to use, on the clock
    end: float | None = None
    disturbances: Sequence[str] = ()  # read as further inputs

    @property
    def signals(self) -> list[str]:
        """The states, inputs and disturbances that the user names."""
        return [*(self.states or ()), *(self.inputs or ()), *self.disturbances]

    @property
    def is_by_number(self) -> bool:
        return any(name.isdecimal() for name in self.signals)
