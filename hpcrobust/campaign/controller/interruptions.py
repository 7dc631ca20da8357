"""Signals and stop requests, taken only at moments when it is safe to leave."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from hpcrobust.campaign.store.layout import Layout

FOREGROUND_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Interrupted(BaseException):
    """The controller was told to leave: by a signal, or by ``hpcrobust stop``."""

    def __init__(self, number: int, *, by_request: bool = False) -> None:
        super().__init__(number)
        self.number = number
        self.by_request = by_request


class Interruptions:
    """Holds a signal back until ``check``, or until code that ``may_abandon`` its work."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._number: int | None = None
        self._may_abandon = False

    @contextmanager
    def listening(self, numbers: Iterable[signal.Signals]) -> Iterator[None]:
        wanted = list(numbers) if threading.current_thread() is threading.main_thread() else []
        if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # under nohup
            wanted = [number for number in wanted if number != signal.SIGHUP]
        before = {number: signal.signal(number, self._receive) for number in wanted}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def check(self) -> None:
        if self._layout.stop_request.exists():
            raise Interrupted(signal.SIGTERM, by_request=True)
        if self._number is not None:
            raise Interrupted(self._number)

    @contextmanager
    def may_abandon(self) -> Iterator[None]:
        """For long work that changes nothing on disk."""
        self._may_abandon = True
        try:
            self.check()
            yield
        finally:
            self._may_abandon = False

    def _receive(self, number: int, _: object) -> None:
        if self._number == number == signal.SIGINT:
            raise KeyboardInterrupt  # the second Ctrl-C does not wait for a tidy exit
        self._number = self._number or number
        if self._may_abandon:
            self._may_abandon = False
            self.check()
