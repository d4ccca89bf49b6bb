"""The units' verdicts as they were last put into words."""

from itertools import islice

from ...core.verdicts import State, Verdict

RETOLD_IN_A_ROW = 10


class Listing:
    """Keeps each verdict, without its evidence, until its unit sees something new.

    Only the figures in a verdict's sentences change in between. Each row renews them for
    `RETOLD_IN_A_ROW` units in turn, so that a plant with many faults stays cheap to watch.
    """

    def __init__(self) -> None:
        self.verdicts: dict[int, Verdict] = {}
        """By the unit's number."""
        self._with_figures: dict[int, None] = {}
        """The oldest first."""
        self._without_data: list[int] = []

    def keep(self, number: int, verdict: Verdict) -> None:
        self.verdicts[number] = verdict
        if verdict.state is State.NO_DATA or verdict.lost:
            self._without_data.append(number)
        elif verdict.state is not State.NORMAL:
            self._with_figures[number] = None

    def drop(self, number: int) -> None:
        self.verdicts.pop(number, None)
        self._with_figures.pop(number, None)

    def age(self, rows: int) -> None:
        """Which tags are lost may change in any row, so those verdicts are never kept past one."""
        for number in [*self._without_data, *islice(self._with_figures, rows * RETOLD_IN_A_ROW)]:
            self.drop(number)
        self._without_data = []
