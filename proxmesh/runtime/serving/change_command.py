"""The coordinator's end of `proxmesh change`. In a local run, the launcher starts the newcomer."""

import json
import logging
import os
from collections.abc import Mapping
from http import HTTPStatus

from pydantic import ValidationError

from coordinator.service import CoordinatorService
from protocol.changes import Change
from protocol.codec import first_problem
from protocol.handshake import Rejection
from protocol.model import AGENT_ID_CHARS_MAX
from proxmesh.data.problems.dealing import newcomer_source
from proxmesh.runfile import Options
from proxpda.errors import InputError

log = logging.getLogger(__name__)

#: JSON may take twelve bytes for a character.
_LINE_BYTES = 12 * AGENT_ID_CHARS_MAX + 2


class ChangeCommand:
    """A `coordinator.operators.Handler`."""

    def __init__(
        self, service: CoordinatorService, options: Options, newcomers: int | None
    ) -> None:
        """`newcomers` is the pipe to the launcher, if there is one."""
        self._service, self._options, self._newcomers = service, options, newcomers
        machine = service.machine
        for record in machine.change_log.applied + machine.change_log.pending():
            joiner = record.change.join
            if joiner and record.number and joiner not in machine.roster.membership.left:
                self._start(joiner)

    def __call__(self, arguments: Mapping[str, str]) -> str:
        machine, launched = self._service.machine, self._newcomers is not None
        try:
            change = Change.model_validate_json(arguments.get("change", ""))
            if change.lost:
                raise InputError("only the run itself gives an agent up; use --leave")
            if change.join is not None and launched and not machine.expects(change.join):
                newcomer_source(self._options, change.join)
            coming = change.join is not None and (launched or change.join in machine.strangers)
            number = self._service.request(change)
        except ValidationError as error:
            raise Rejection(
                HTTPStatus.CONFLICT, f"the change is unreadable: {first_problem(error)}"
            ) from None
        except InputError as error:
            log.warning("refused a change (%s): %s", change, error)
            raise Rejection(HTTPStatus.CONFLICT, str(error)) from None
        if change.join is not None:
            self._start(change.join)
        return json.dumps({"number": number, "waiting": coming})

    def _start(self, agent: str) -> None:
        if self._newcomers is not None:
            ask_to_start(self._newcomers, agent)


def ask_to_start(pipe: int, agent: str) -> None:
    os.write(pipe, json.dumps(agent).encode().ljust(_LINE_BYTES))


def asked_to_start(pipe: int) -> str:
    """Call it once the pipe is readable."""
    line = b""
    while len(line) < _LINE_BYTES:
        line += os.read(pipe, _LINE_BYTES - len(line))
    return str(json.loads(line))
