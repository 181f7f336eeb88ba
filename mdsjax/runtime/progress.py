"""Progress on stderr: a bar on a terminal or in a notebook, and now and then a plain line in a log."""

import math
import sys
import threading
import time
from typing import Any

_QUIET_SECONDS = 5
_LOG_SECONDS = 30


class Progress:
    """`asked` forces it on or off; otherwise it appears once the work has taken a while."""

    def __init__(self, total: int, label: str, asked: bool | None) -> None:
        self.total, self.label, self.asked, self.done = total, label, asked, 0
        self._due = time.monotonic() + (0 if asked else _QUIET_SECONDS if asked is None else math.inf)
        self._bar: Any = None
        self._lock = threading.Lock()
        self.update(0)

    def update(self, count: int, note: str = "") -> None:
        with self._lock:
            self.done += count
            finished = self.asked and count and self.done == self.total
            if sys.stderr is None or (time.monotonic() < self._due and not finished):
                return
            if not (sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__):
                print(f"{self.label}: {self.done}/{self.total} {note}".rstrip(), file=sys.stderr, flush=True)
                self._due = time.monotonic() + _LOG_SECONDS
                return
            if self._bar is None:
                from tqdm import tqdm

                self._bar = tqdm(
                    total=self.total, initial=self.done, desc=self.label, leave=bool(self.asked), miniters=0
                )
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update(self.done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
