"""Being stopped by a signal."""

import signal

import pytest
import trio

from poolcast.errors import Stopped
from poolcast.net.role import run_role, unless_stopped


@pytest.fixture
def handled():
    """The SIGTERMs that reach the process's own handler."""
    numbers = []
    before = signal.signal(signal.SIGTERM, lambda number, _frame: numbers.append(number))
    yield numbers
    signal.signal(signal.SIGTERM, before)


def test_a_second_sigterm_as_timeout_sends_does_not_cost_the_report(handled):
    async def work():
        try:
            signal.raise_signal(signal.SIGTERM)
            await trio.sleep(60)
        finally:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Stopped, match="SIGTERM"):
        run_role(lambda: unless_stopped(work))
    signal.raise_signal(signal.SIGTERM)
    assert not handled


@pytest.mark.parametrize(("last", "count"), [(False, 1), (True, 0)])
def test_after_work_that_ends_by_itself_sigterm_counts_unless_that_was_the_last(handled, last, count):
    run_role(lambda: unless_stopped(trio.lowlevel.checkpoint, last=last))
    signal.raise_signal(signal.SIGTERM)
    assert len(handled) == count
