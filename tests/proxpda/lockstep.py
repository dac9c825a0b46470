"""Runs steps and a controller round by round in one process, with the clock's lag but no links."""

from collections import deque
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from proxpda import tree
from proxpda.control import Controller
from proxpda.control.plan import Settings
from proxpda.forms import make_step, profile
from proxpda.methods import Method
from proxpda.network import Network
from proxpda.steps.base import Control, Neighbourhood, payload_sizes


def network_of(graph):
    position = {node: index for index, node in enumerate(graph)}
    edges = [(position[a], position[b]) for a, b in graph.edges]
    return Network([str(node) for node in graph], edges)


def places_of(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    depth = tree.depths(len(graph), list(graph.edges))
    return [
        Neighbourhood(
            i,
            tuple(graph[i]),
            tuple(graph.degree[j] for j in graph[i]),
            depth[i],
            tuple(depth[j] for j in graph[i]),
        )
        for i in graph
    ]


@dataclass
class Outcome:
    status: str = "max_rounds"
    message: str = ""
    rounds: int = 0
    #: Numbers sent over all edges, in both directions.
    numbers: int = 0
    plans: list = field(default_factory=list)
    history: list = field(default_factory=list)


class Lockstep:
    def __init__(self, problems, graph, method=None, **settings):
        self.problems, self.graph = list(problems), graph
        self.settings = Settings(method and Method(method), **settings)
        self.outcome = Outcome()
        self.restart(None)

    @property
    def x(self):
        pairs = zip(self.steps, self.states, strict=True)
        return np.array([step.solution(state)["x"] for step, state in pairs])

    def fresh_controller(self):
        return Controller(
            self.settings, [profile(p) for p in self.problems], network_of(self.graph)
        )

    def run(self, max_rounds=10_000, watch=None):
        """Go on until a verdict or the first lease end at or past `max_rounds`.

        `watch(self)` is called after each round, and ends the run by returning True.
        """
        outcome = self.outcome
        while outcome.rounds < max_rounds:
            while len(self._pending) < (1 if self.settings.lease == 1 else 2):
                self._pending.append(self.controller.plan())
            plan = self._pending.popleft()
            outcome.plans.append(plan)
            self.states = self._kept[plan.base]
            reports = []
            for number, beta in enumerate(plan.betas, plan.first):
                control = Control(
                    number, beta, plan.step_options, number == plan.first, number == plan.last
                )
                with np.errstate(all="ignore"):
                    reports.append(self._round(control))
                outcome.rounds = number
                if watch and watch(self):
                    outcome.status = "watched"
                    return outcome
            judgement = self.controller.judge(plan, np.array(reports).transpose(1, 0, 2))
            self._kept[plan.last] = self.states
            self._kept = {end: self._kept[end] for end in (*self.controller.anchors, plan.last)}
            outcome.history.extend(judgement.history)
            if judgement.status:
                outcome.status, outcome.message = judgement.status, judgement.message
                return outcome
        outcome.message = self.controller.explain_limit()
        return outcome

    def lose(self, node):
        """Remove an agent for good, and start again from the mean of the others' x."""
        gone = list(self.graph).index(node)
        x = np.delete(self.x, gone, axis=0).mean(axis=0)
        del self.problems[gone]
        self.graph = nx.Graph(self.graph)
        self.graph.remove_node(node)
        self.restart({"x": x})

    def restart(self, point):
        """Begin a generation at the arrays of a solution, or at the agents' own starts for None."""
        self.controller = self.fresh_controller()
        self.controller.restart(self.outcome.rounds, warm=point is not None)
        self._pending = deque()
        self._payloads_max = [profile(problem).payload_max for problem in self.problems]
        self.places = places_of(self.graph)
        self.steps = [
            make_step(problem, self.controller.method, place, point)
            for problem, place in zip(self.problems, self.places, strict=True)
        ]
        with np.errstate(all="ignore"):
            states, payloads = zip(*(step.start() for step in self.steps), strict=True)
            self.states = [
                step.meet(state, [payloads[j] for j in place.neighbours])
                for step, state, place in zip(self.steps, states, self.places, strict=True)
            ]
        self._kept = {self.outcome.rounds: self.states}

    def _round(self, control):
        proposals = [
            step.propose(state, control)
            for step, state in zip(self.steps, self.states, strict=True)
        ]
        self.states, measures = [], []
        for step, place, (state, payload) in zip(self.steps, self.places, proposals, strict=True):
            assert payload.size <= self._payloads_max[place.index]
            self.outcome.numbers += payload.size * len(place.neighbours)
            heard = [proposals[j][1] for j in place.neighbours]
            assert {one.size for one in heard} <= set(payload_sizes(state, payload))
            state, row = step.absorb(state, heard, control)
            self.states.append(state)
            measures.append(row)
        return measures
