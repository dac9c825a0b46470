"""A run up to round 1, without a network."""

from dataclasses import dataclass

from coordinator.pooling import pool
from proxmesh.data.problems import public_settings, sources
from proxmesh.data.topology import topology_of
from proxmesh.runfile import parse
from proxpda.agent import Agent


@dataclass
class Bootstrap:
    """What agents and coordinator do with their sources before round 1."""

    problem: dict
    sources: dict

    def __post_init__(self):
        summaries = {
            name: source.summarize(self.problem, Agent(name, 0, 1))
            for name, source in self.sources.items()
        }
        self.pooled = pool(summaries, self.problem) if all(summaries.values()) else None
        self.locals = [
            source.build(self.problem, Agent(name, index, len(self.sources), 0), self.pooled)
            for index, (name, source) in enumerate(self.sources.items())
        ]

    def value(self, x):
        return sum(local.value(x) for local in self.locals)


def boot(folder, data=None, agents=2, seed=0, **problem):
    """Bootstrap a problem on one table, or on a list of tables with one for each agent."""
    if isinstance(data, list):
        agents, problem["data"] = len(data), "{agent}.csv"
        for index, text in enumerate(data):
            (folder / f"{index}.csv").write_text(text)
    elif data is not None:
        problem["data"] = "table.csv"
        (folder / "table.csv").write_text(data)
    problem.setdefault("kind", "logistic")
    run = parse({"topology": f"path:{agents}", "problem": problem, "seed": seed}, folder)
    return Bootstrap(public_settings(run), sources(run, topology_of(run)))
