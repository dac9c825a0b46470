"""The event loop of a serving process, and its signals."""

import asyncio
import gc
import resource
import signal
import threading
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import uvloop

T = TypeVar("T")

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def run_loop(main: Coroutine[Any, Any, T]) -> T:
    # A blow-up is reported through its numbers, and many agents need many sockets.
    np.seterr(all="ignore")
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    gc.freeze()
    return uvloop.run(main)


def on_stop_signal(stop: Callable[[], None], at_once: Callable[[], None] = lambda: None) -> None:
    """Call `stop` on the loop, and `at_once` even while a step blocks the loop."""
    if threading.current_thread() is not threading.main_thread():
        return
    loop = asyncio.get_running_loop()

    def handle(*_: object) -> None:
        if not loop.is_closed():
            loop.call_soon_threadsafe(stop)
        at_once()

    for number in STOP_SIGNALS:
        signal.signal(number, handle)
