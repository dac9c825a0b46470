"""The heartbeats that the watcher sends."""

import asyncio
from collections.abc import Callable, Sequence
from time import monotonic

from node_service.second_link import Identity, SecondLink
from protocol.limits import HEARTBEAT_SECONDS
from protocol.messages import Heartbeat


def speak(
    identities: Sequence[Identity], is_locked: Callable[[], bool], locked_seconds: float
) -> None:
    """Send heartbeats for as long as the lock is held, which it has been for `locked_seconds`."""
    since = monotonic() - locked_seconds

    async def beat() -> None:
        links = [SecondLink(identity, lambda link, data: None) for identity in identities]
        while is_locked():
            # The epoch and the round are not known out here.
            heartbeat = Heartbeat(epoch=0, sent=-1, busy=monotonic() - since, standby=True)
            await asyncio.gather(*(link.send(heartbeat) for link in links))
            await asyncio.sleep(HEARTBEAT_SECONDS / 2)
        await asyncio.gather(*(link.close() for link in links))

    asyncio.run(beat())
