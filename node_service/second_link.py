"""An agent's second link to the coordinator, for heartbeats while a step blocks the first."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from protocol.address import Address
from protocol.codec import Bytes
from protocol.dial import DialError, dial
from protocol.handshake import Claim
from protocol.limits import MESSAGE_BYTES_MAX
from protocol.link import Link
from protocol.messages import FROM_AGENT, Heartbeat
from protocol.security import Credentials


class Identity(NamedTuple):
    """What it takes to dial the coordinator as one agent."""

    coordinator: Address
    claim: Claim
    credentials: Credentials


class SecondLink:
    def __init__(self, identity: Identity, on_message: Callable[[Link, Bytes], None]) -> None:
        self._identity, self._on_message = identity, on_message
        self._link: Link | None = None

    async def send(self, heartbeat: Heartbeat) -> None:
        """Dials if need be; the heartbeat is lost if nobody answers."""
        if self._link is None or self._link.closed.done():
            coordinator, claim, credentials = self._identity
            try:
                self._link = await dial(coordinator, replace(claim, standby="yes"), credentials)
            except DialError:
                return
            self._link.start(partial(self._on_message, self._link), MESSAGE_BYTES_MAX)
        self._link.send(FROM_AGENT.encode(heartbeat))

    async def close(self) -> None:
        if self._link is not None:
            self._link.close()
            await self._link.wait_closed()
