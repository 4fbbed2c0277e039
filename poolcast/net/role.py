"""Running a role's shell."""

import contextlib
import signal
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import TYPE_CHECKING, TypeVar

import trio

from poolcast.errors import Stopped
from poolcast.net.connection import address_of, cause_of
from poolcast.net.log import note

if TYPE_CHECKING:
    from poolcast.net.metrics import Metrics

T = TypeVar("T")


def run_role(shell: Callable[[], Awaitable[T]]) -> T:
    """``trio.run``, but a group of errors comes out as the one that best explains the rest."""
    try:
        return trio.run(shell)
    except BaseExceptionGroup as group:
        cause = cause_of(group)
    raise cause


async def unless_stopped(work: Callable[[], Awaitable[T]], *, last: bool = False) -> T:
    """Ctrl-C or SIGTERM cancels the work, which tidies up, and then raises ``Stopped``.

    SIGTERM is ignored from then on if it was the cause, since ``timeout`` sends it twice, and after a process's
    ``last`` work. So a supervisor's haste costs no report, and cannot change the exit code.
    """

    async def listen(signals: AsyncIterator[int]) -> None:
        nonlocal last
        number = await anext(signals)
        last |= number == signal.SIGTERM
        stopped = Stopped(f"stopped by {'Ctrl-C' if number == signal.SIGINT else 'SIGTERM'}")
        stopped.exit_code = 128 + number
        raise stopped

    usual = signal.signal(signal.SIGTERM, signal.SIG_IGN)  # what trio puts back, and gives any further signal to
    try:
        with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(listen, signals)
                result = await work()
                nursery.cancel_scope.cancel()
    finally:
        if not last:
            signal.signal(signal.SIGTERM, usual)
    return result


async def until_stopped(service: Callable[[], Awaitable[object]]) -> None:
    """Run a service that has no end of its own, and return in good order on Ctrl-C or SIGTERM."""
    try:
        await unless_stopped(service)
    except* Stopped:
        pass


@contextlib.asynccontextmanager
async def showing_metrics(server: socket.socket | None, watch: Callable[["Metrics"], None]) -> AsyncIterator[None]:
    """Serve ``/metrics`` and ``/health`` meanwhile, if there is a socket for them. ``watch`` adds the series."""
    async with trio.open_nursery() as nursery:
        if server:
            from poolcast.net.http import serve_http
            from poolcast.net.metrics import Metrics

            address = address_of(server)
            watch(metrics := Metrics())
            await nursery.start(serve_http, [metrics.route()], server)
            note("metrics", f"metrics at http://{address}/metrics", address=address)
        yield
        nursery.cancel_scope.cancel()
