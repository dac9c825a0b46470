"""A made-up survey with categories, in raw units, held by three sites."""

import numpy as np
import pandas as pd

import proxmesh
from proxmesh.data.problems.holdout import held_out
from proxmesh.data.tables.frames import read_frame
from proxmesh.runfile.problem import problem_from
from proxpda.agent import Agent

SITES = ("north", "centre", "south")
FEATURES = ["age", "income", "ward", "smoker"]
LABELS = {"logistic": "ill", "least-squares": "cost", "poisson": "visits", "multinomial": "grade"}


def survey(rows=900, seed=0, intercept=-1.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.normal(50, 12, rows).round(),
            "income": rng.lognormal(10.3, 0.5, rows).round(),
            "ward": rng.choice(["B", "A", "C"], rows, p=[0.5, 0.3, 0.2]),
            "smoker": rng.integers(2, size=rows),
            "w": rng.uniform(0.5, 4, rows).round(2),
            "log_years": np.log(rng.uniform(0.2, 6, rows)),
        }
    )
    risk = 0.05 * (frame.age - 50) - 1e-5 * (frame.income - 3e4) + 0.7 * frame.smoker
    risk += frame.ward.map({"A": 0.0, "B": 0.5, "C": -0.6})
    frame["ill"] = np.where(rng.logistic(size=rows) < risk + intercept, "yes", "no")
    frame["cost"] = 2000 + 300 * risk + rng.normal(0, 250, rows)
    frame["visits"] = rng.poisson(np.exp(1 + risk / 2 + frame.log_years))
    frame["grade"] = pd.cut(risk + rng.logistic(size=rows), [-99, -1, 1, 99], labels=False) + 1
    return frame


def sites(frame):
    """Of unequal size."""
    ends = [0, len(frame) // 5, len(frame) // 2, len(frame)]
    return {name: frame[a:b] for name, a, b in zip(SITES, ends, ends[1:], strict=False)}


def document(frame, kind, features=FEATURES, run=None, **problem):
    columns = [*features, *filter(None, map(problem.get, ("weights", "offset"))), LABELS[kind]]
    keys = {"kind": kind, "data": sites(frame[columns]), "one_hot": ["ward"], "penalty": "none"}
    return {"topology": {"edges": [SITES[:2], SITES[1:]]}, "problem": keys | problem} | (run or {})


def fit(frame, kind, out=None, **problem):
    result = proxmesh.run(document(frame, kind, **problem), backend="sim", out=out)
    assert result.status == "converged", result.message
    return result


def design(frame, reference="A"):
    """With the names and the order of a result that has standard errors."""
    wards = {f"ward={ward}": frame.ward == ward for ward in "ABC" if ward != reference}
    columns = {"age": frame.age, "income": frame.income, **wards, "smoker": frame.smoker}
    return pd.DataFrame(columns | {"(intercept)": 1}).astype(float)


def is_held(frame, kind, share, seed=0):
    problem = problem_from({"kind": kind, "holdout": share, "label": LABELS[kind]})
    return np.concatenate(
        [
            held_out(read_frame(own, name, problem), problem, Agent(name, 0, 3, seed))
            for name, own in sites(frame).items()
        ]
    )


def coefficients(result):
    return [*result.details["coefficients"].values(), result.details["intercept"]]
