"""A progress bar on one line, which terminals and notebooks both redraw after a carriage return."""

import shutil
import sys
import time

WIDTH = 20


class Progress:
    """Left to itself, it shows only in a terminal or a notebook."""

    def __init__(self, is_wanted: bool | None, budget: int | None = None):
        is_notebook = "ipykernel" in sys.modules
        # A notebook shows standard error in the colour of an error.
        self.stream = sys.stdout if is_notebook else sys.stderr
        is_watched = is_notebook or (self.stream is not None and self.stream.isatty())
        self.is_shown = is_watched if is_wanted is None else is_wanted
        self.budget = budget
        self.evaluations = 0
        self.start = time.monotonic()
        self.length = 0

    def __call__(self, activity: str, share: float) -> None:
        share = self.evaluations / self.budget if self.budget else share
        bar = ("#" * round(WIDTH * share)).ljust(WIDTH, "-")
        count = f"{self.evaluations:,} evaluations, " if self.evaluations else ""
        self.write(f"{activity:>13} [{bar}] {count}{time.monotonic() - self.start:.0f} s")

    def write(self, line: str) -> None:
        if self.is_shown:
            line = line[: shutil.get_terminal_size().columns - 1]
            print(
                "\r" + line.ljust(self.length),
                end="" if line else "\r",
                file=self.stream,
                flush=True,
            )
            self.length = len(line)

    def close(self) -> None:
        if self.length:
            self.write("")
