"""Feeds a coordinator's state machine by hand, in the place of three agents on a ring."""

import numpy as np

from coordinator.actions import Event, Tell
from coordinator.config import RunConfig
from coordinator.journal import Past
from coordinator.machine import CoordinatorMachine
from node_service.workload import Workload
from protocol import messages as say
from protocol.address import Address
from proxmesh.data.problems import own_source
from proxpda.control.plan import Settings
from proxpda.methods import Method
from proxpda.network import Network
from proxpda.steps.measures import MEASURE_COUNT

AGENTS = ("a", "b", "c")
PROBLEM = {"kind": "quadratic", "dim": 2}
LEASE = 10


def told(actions, kind, agent=None):
    """The messages of one kind, to `agent` or to anyone."""
    tells = [each for each in actions if isinstance(each, Tell) and agent in (None, *each.to)]
    return [tell.message for tell in tells if isinstance(tell.message, kind)]


def logged(actions):
    return [action.kind for action in actions if isinstance(action, Event)]


class Driver:
    """Each method returns the actions that it caused."""

    def __init__(self, **config):
        settings = Settings(method=Method.PROX_GPDA, beta=1.0, tolerance=0, lease=LEASE)
        network = Network(AGENTS, [(0, 1), (1, 2), (0, 2)])
        config = {"loss_timeout": 5, "max_rounds": 100} | config
        self.machine = CoordinatorMachine(
            RunConfig(network, PROBLEM, settings, **config), "run", Past()
        )
        self.now = 0.0
        self.machine.started(self.now)
        self.machine.tick(self.now)

    def say(self, message, agents=AGENTS):
        return [each for agent in agents for each in self.machine.heard(agent, message, self.now)]

    def hello(self, agents=AGENTS, incarnation="first", **more):
        address = Address(host="127.0.0.1", port=1)
        hello = say.Hello(
            incarnation=incarnation, address=address, allows_faults=True, alone=True, **more
        )
        return self.say(hello, agents)

    def join(self, agents=AGENTS, checkpoints=(), **hello):
        actions = self.hello(agents, **hello) + self.say(say.ShardSummary(summary=None), agents)
        welcome = say.Welcome(run="run", problem=PROBLEM, index=0, count=3, seed=0, loss_timeout=5)
        workload = Workload("a", own_source(None, None), welcome)
        workload.build(None)
        ready = say.Ready(share=workload.share, epoch=0, checkpoints=checkpoints, damaged=())
        return actions + self.say(ready, agents)

    def report(self, last, agents=AGENTS):
        measures = np.ones((LEASE, MEASURE_COUNT))
        return self.say(say.Report(epoch=self.machine.epoch, last=last, measures=measures), agents)

    def answer(self, agents=AGENTS, arrays=None):
        arrays = {"x": np.zeros(2)} if arrays is None else arrays
        return self.say(say.Answer(epoch=self.machine.epoch, arrays=arrays, scores={}), agents)

    def wait(self, seconds, beating=AGENTS, arriving=None):
        """`beating` send heartbeats, and `arriving` gives the bytes a second from others."""
        actions = []
        for _ in range(seconds):
            self.now += 1
            actions += self.say(say.Heartbeat(epoch=self.machine.epoch, sent=0), beating)
            actions += self.machine.tick(self.now, arriving)
        return actions


def running(**config):
    driver = Driver(**config)
    driver.join()
    driver.machine.journaled(None)
    return driver


def collecting(**config):
    """A run at its round limit, which has asked for the answers."""
    driver = running(max_rounds=LEASE, **config)
    (save,) = told(driver.report(LEASE), say.Save)
    driver.say(say.Saved(tag=save.tag, error=None))
    return driver
