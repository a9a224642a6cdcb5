"""Turns Ctrl-C and SIGTERM into a request that training answers after its current step."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import NoReturn


class StopRequest:
    signal_number = 0

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Only the main thread can hear signals. A second signal stops at once."""
        heard = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, self._note) for number in heard}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def _note(self, number: int, _frame: object) -> None:
        if self.signal_number:
            stop_as(number)
        self.signal_number = number


def stop_as(signal_number: int) -> NoReturn:
    """Leaves as that signal would have."""
    raise KeyboardInterrupt if signal_number == signal.SIGINT else SystemExit(128 + signal_number)
