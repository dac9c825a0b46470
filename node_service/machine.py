"""The agent's state machine: events in, actions out, and no socket, clock or file inside."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass

from node_service import actions as do
from node_service import answers
from node_service.actions import Action, Tell
from node_service.checkpoints import Checkpoint
from node_service.exchange import Exchange, StepFailed
from node_service.injector import Injector
from node_service.meter import Account
from node_service.resend import Resender
from node_service.workload import Source, Workload, explain
from protocol import exits
from protocol import messages as say
from protocol.address import Address
from protocol.codec import Bytes, DecodeError
from protocol.faults import Cut, ProcessFault
from protocol.frames import frame_bytes_max
from protocol.limits import GRACE_SECONDS, HEARTBEAT_SECONDS, JOIN_SECONDS
from proxhost.stopwatch import Stopwatch
from proxpda.errors import InputError
from proxpda.state import arrays_of, as_state
from proxpda.steps.base import Neighbourhood

log = logging.getLogger(__name__)

TICK_SECONDS = HEARTBEAT_SECONDS / 2
_REFUSALS_LOGGED_MAX = 5


@dataclass(frozen=True)
class AgentConfig:
    """What the agent's owner has decided, and no coordinator can change."""

    id: str
    allows_faults: bool = False
    #: Whether the agent has its process to itself.
    alone: bool = True
    #: Whether private arrays, such as a factorisation's codes, go into the run's result.
    shares_private: bool = False
    #: Seconds to wait for a coordinator that has never answered.
    wait: float = JOIN_SECONDS
    #: How the process before this one ended, if a launcher saw it.
    last_exit: str | None = None


class AgentMachine:
    def __init__(self, config: AgentConfig, source: Source, incarnation: str) -> None:
        self.config, self.incarnation = config, incarnation
        self.exchange: Exchange | None = None
        self.account = Account()
        self._source = source
        self._workload: Workload | None = None
        self._run = ""
        self._start: say.Start | None = None
        self._injector = Injector(config.id)
        self._unlinked: dict[str, say.Unlinked] = {}
        self._refusals = 0
        self._stopwatch = Stopwatch()
        self._patience = config.wait
        #: The run's; 0 until the coordinator has said it.
        self.loss_timeout = 0.0
        #: Seconds without a coordinator; None while there is one.
        self._orphaned: float | None = 0.0
        self._since_heartbeat = 0.0
        self._resender = Resender()

    # The link to the coordinator.

    def connected(self, address: Address) -> list[Action]:
        """The link is open; `address` is where neighbours can reach this agent."""
        self._orphaned = None
        config = self.config
        hello = say.Hello(
            incarnation=self.incarnation,
            address=address,
            allows_faults=config.allows_faults,
            alone=config.alone,
            last_exit=config.last_exit,
        )
        return [Tell(hello)]

    def disconnected(self) -> list[Action]:
        self._orphaned = 0.0
        return []

    def told(self, message: say.ToAgent) -> list[Action]:
        exchange = self.exchange
        match message:
            case say.Lease() if exchange is not None:
                exchange.grant(message)
                return self.proceed()
            case say.Welcome() | say.Setup():
                return self._set_up(message)
            case say.Start() if self._workload is not None:
                self._start, self.exchange = message, None
                if message.checkpoint is None:
                    return self.loaded(None)
                return [do.Load(self._run, message.checkpoint)]
            case say.Save() if exchange is not None:
                return [self._store(exchange, message)]
            case say.SetFaults() if self.config.allows_faults:
                self._injector.faults = message.faults
                return [do.LimitLinks()]
            case say.Fire() if self.config.allows_faults:
                return self._fire(message)
            case say.Collect():
                if exchange is not None:
                    exchange.halted = True
                return [Tell(self.heartbeat()), *self.answer(message)]
            case say.HandOver() if exchange is not None and exchange.epoch == message.epoch:
                return answers.point(exchange, message)
            case say.Wait():
                log.info("agent %r: %s", self.config.id, message.reason)
                self.exchange = None
                return [do.Connect(self._run, 0, (), 0)]
            case say.Evaluate() if self.holds(message.collect):
                return answers.evaluation(self._run, exchange, self._workload, message)
            case say.Finish():
                return [do.Exit(message.exit_status, f"{message.status}: {message.message}")]
            case say.Refuse():
                return [do.Exit(message.exit_status, message.reason)]
        return []

    def _set_up(self, message: say.Welcome | say.Setup) -> list[Action]:
        try:
            if isinstance(message, say.Welcome):
                return self._welcomed(message)
            if self._workload is None:
                return []
            self._workload.build(message.pooled)
        except Exception as error:
            bad_input = isinstance(error, InputError)
            return [Tell(say.Failure(message=explain(error), bad_input=bad_input))]
        return [do.ListCheckpoints(self._run)]

    def _welcomed(self, welcome: say.Welcome) -> list[Action]:
        self.loss_timeout = welcome.loss_timeout
        self._patience = welcome.loss_timeout + GRACE_SECONDS
        if self._workload is None or self._workload.welcome != welcome:
            if welcome.run != self._run:
                self._run, self._start, self.exchange = welcome.run, None, None
            self._injector.reset(welcome.seed)
            self._workload = Workload(self.config.id, self._source, welcome)
        return [Tell(say.ShardSummary(summary=self._workload.summary))]

    # The disk.

    def checkpoints_listed(self, whole: list[str], damaged: list[str]) -> list[Action]:
        assert self._workload is not None
        ready = say.Ready(
            share=self._workload.share,
            epoch=0 if self._start is None else self._start.epoch,
            checkpoints=tuple(whole),
            damaged=tuple(damaged),
            statistics=self._workload.statistics,
        )
        return [Tell(ready)]

    def loaded(self, checkpoint: Checkpoint | None) -> list[Action]:
        """Open the epoch that `Start` announced, from this checkpoint or from its point."""
        start, workload = self._start, self._workload
        assert start is not None
        assert workload is not None
        place = Neighbourhood(
            start.index,
            tuple(neighbour.index for neighbour in start.neighbours),
            tuple(neighbour.degree for neighbour in start.neighbours),
            start.depth,
            tuple(neighbour.depth for neighbour in start.neighbours),
        )
        try:
            point = None if start.point is None else as_state(start.point)
            step = workload.make_step(start.method, place, point)
        except InputError as error:
            return [Tell(say.Failure(message=str(error), bad_input=True))]
        states, completed = {}, start.round - 1
        if checkpoint is not None:
            states = {end: as_state(arrays) for end, arrays in checkpoint.states.items()}
            completed = checkpoint.round
        numbers_max = workload.share.payload_max
        self.exchange = exchange = Exchange(
            *(self._run, self.config.id, start, step, numbers_max, states, completed),
            account=self.account,
            injector=self._injector,
        )
        self._resender.open_epoch()
        self._unlinked = {j: why for j, why in self._unlinked.items() if j in exchange.neighbours}
        connect = do.Connect(self._run, start.index, start.neighbours, frame_bytes_max(numbers_max))
        return [connect, *self._disturbed(exchange.ask(exchange.neighbours)), *self.proceed()]

    def _store(self, exchange: Exchange, save: say.Save) -> Action:
        checkpoint = Checkpoint(
            run=self._run,
            tag=save.tag,
            agent=self.config.id,
            round=save.round,
            neighbours=exchange.neighbours,
            states={end: arrays_of(exchange.states[end]) for end in save.states},
        )
        return do.Store(checkpoint, save.retain)

    # The neighbours.

    def linked(self, neighbour: str) -> list[Action]:
        self._unlinked.pop(neighbour, None)
        if self.exchange is None:
            return []
        self.exchange.allow_repeats()
        return self._disturbed(self.exchange.ask([neighbour]))

    def unlinked(self, neighbour: str, why: say.Unlinked) -> list[Action]:
        self._unlinked[neighbour] = why
        return []

    def frame(self, neighbour: str, data: Bytes) -> list[Action]:
        exchange = self.exchange
        if exchange is None or neighbour not in exchange.neighbours:
            return []
        try:
            answer = exchange.receive(neighbour, data)
        except DecodeError as error:
            self._refuse(neighbour, error)
            return []
        if answer is None:
            return self.proceed()
        return self._disturbed(answer) if answer else answer

    def proceed(self) -> list[Action]:
        exchange = self.exchange
        if exchange is None:
            return []
        try:
            actions = exchange.advance()
        except StepFailed as failure:
            return [*failure.actions, self._fail(exchange, failure.__cause__)]
        except Exception as error:
            return [self._fail(exchange, error)]
        return self._disturbed(actions) if self._injector.faults else actions

    def step_held(self, hold: do.HoldStep) -> list[Action]:
        if self.exchange is None or self.exchange.epoch != hold.epoch:
            return []
        self.account.release()
        return self.proceed()

    def bytes_per_second(self, neighbour: str) -> float | None:
        """The limit that faults set on a link."""
        return self._injector.bytes_per_second(neighbour)

    def _fail(self, exchange: Exchange, error: BaseException | None) -> Action:
        exchange.halted = True
        round_ = exchange.completed + 1
        return Tell(say.Failure(epoch=exchange.epoch, round=round_, message=explain(error)))

    def _refuse(self, neighbour: str, error: DecodeError) -> None:
        self._refusals += 1
        quiet = self._injector.loses_frames or self._refusals > _REFUSALS_LOGGED_MAX
        log.log(
            logging.DEBUG if quiet else logging.WARNING,
            "agent %r refused a frame from agent %r: %s",
            *(self.config.id, neighbour, error),
        )

    def _disturbed(self, actions: list[Action]) -> list[Action]:
        if not self._injector.faults:
            return actions
        disturbed = self._injector.disturb(actions)
        return [*disturbed, do.Wake()] if self._injector.loses_frames else disturbed

    def _fire(self, fire: say.Fire) -> list[Action]:
        fault, exchange = fire.fault, self.exchange
        if exchange is not None:
            exchange.release(fire.number)
        if isinstance(fault, ProcessFault):
            return [do.InjectFault(fault), do.Proceed()] if self.config.alone else [do.Proceed()]
        assert isinstance(fault, Cut)
        cut = [
            j for j in (exchange.neighbours if exchange else ()) if fault.covers(self.config.id, j)
        ]
        return [*(do.CutLink(neighbour, fault.seconds) for neighbour in cut), do.Proceed()]

    # Time.

    def wake(self, now: float) -> list[Action]:
        """While faults lose frames, ask for each as soon as it is late."""
        exchange = self.exchange
        if exchange is None or not self._injector.loses_frames:
            return []
        late, seconds = self._resender.overdue(exchange, now)
        requests = self._injector.disturb(exchange.ask(late))
        return requests if seconds == math.inf else [*requests, do.Wake(seconds)]

    def tick(self, now: float, arriving: Mapping[str, int] | None = None) -> list[Action]:
        """Time has passed.

        `arriving` has the neighbours of whom a frame is partly here, and the new bytes from each.
        """
        elapsed = self._stopwatch.lap(now)
        self._since_heartbeat += elapsed
        actions = self._ask_again(elapsed, arriving or {})
        if self._orphaned is not None:
            self._orphaned += elapsed
            if self._orphaned > self._patience:
                message = f"gave up after {self._patience:.0f} s without a coordinator"
                return [do.Exit(exits.FAILED, message)]
        elif self._since_heartbeat >= 0.9 * HEARTBEAT_SECONDS:
            actions.append(Tell(self.heartbeat()))
        return actions

    def _ask_again(self, elapsed: float, arriving: Mapping[str, int]) -> list[Action]:
        exchange = self.exchange
        if exchange is None or not self._resender.is_stuck(exchange, elapsed, arriving):
            return []
        return self._disturbed(exchange.ask(self._resender.worth_asking(exchange)))

    def heartbeat(self) -> say.Heartbeat:
        exchange = self.exchange
        account = self.account
        self._since_heartbeat = 0.0
        return say.Heartbeat(
            epoch=exchange.epoch if exchange else 0,
            sent=exchange.sent if exchange else -1,
            waiting=exchange.waiting() if exchange else (),
            unlinked=self._unlinked,
            arriving=self._resender.take_arriving(),
            worked=account.take_worked(),
            busy=account.long_hold_seconds(),
            bytes_sent=account.take_bytes_sent(),
            fired=self._injector.take_counts(),
        )

    # The result.

    def interrupt(self) -> list[Action]:
        """Leave the run, keeping the newest lease end as the agent's own result."""
        text = "interrupted; start the agent again to rejoin the run"
        finish = say.Finish(status="interrupted", message=text, exit_status=exits.INTERRUPTED)
        exchange, kept = self.exchange, []
        if exchange is not None and exchange.states and not exchange.halted:
            collect = say.Collect(epoch=exchange.epoch, round=max(exchange.states), finish=finish)
            kept = [action for action in self.answer(collect) if isinstance(action, do.Keep)]
        return [*kept, do.Exit(finish.exit_status, text)]

    def holds(self, collect: say.Collect) -> bool:
        return answers.holds(self.exchange, collect)

    def answer(self, collect: say.Collect) -> list[Action]:
        """Changes nothing, so another thread may call it while a step runs."""
        private = self.config.shares_private
        return answers.answer(self._run, self.exchange, collect, shares_private=private)
