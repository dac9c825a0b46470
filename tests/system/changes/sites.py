"""Made-up sites that differ in size, in their columns' means and in their categories."""

import numpy as np
import pytest

import proxmesh

RING = ["ab", "bc", "cd", "da"]
#: After these, a, c, d and e are left, on `FINAL`.
CHANGES = [
    {"at_round": 13, "join": "e", "links": ["a", "c"]},
    {"at_round": 20, "leave": "b"},
    {"at_round": 70, "link": [["d", "e"]]},
    {"at_round": 70, "unlink": [["a", "e"]]},
]
FINAL = ["da", "cd", "ce", "de"]
#: Only b has the ward V, and only e the ward Z.
WARDS = {"b": "VXY", "e": "XYZ"}
LOGISTIC = {
    "kind": "logistic",
    "label": "y",
    "one_hot": ["ward"],
    "penalty": {"kind": "ridge", "weight": 0.01},
}


def rows_of(site, share=1.0):
    """Ages, doses, wards and labels."""
    number = ord(site) - ord("a")
    generator, count = np.random.default_rng(number), 200 + 20 * number
    age, dose = generator.normal(50 + number, 12, count), generator.gamma(2, 0.01, count)
    ward = generator.choice(list(WARDS.get(site, "XY")), count)
    score = (age - 55) / 12 + 40 * dose - (ward == "X") + generator.logistic(size=count)
    return [column[: round(share * count)] for column in (age, dose, ward, (score > 0).astype(int))]


def write_sites(folder, sites="abcde", share=1.0):
    folder.mkdir(exist_ok=True)
    for site in sites:
        lines = (",".join(map(str, row)) for row in zip(*rows_of(site, share), strict=True))
        (folder / f"{site}.csv").write_text("\n".join(["age,dose,ward,y", *lines]))
    return folder


def document(folder, links=RING, problem=LOGISTIC, **sections):
    agents = sorted({agent for link in links for agent in link})
    topology = {"agents": agents, "edges": [list(link) for link in links]}
    data = str(folder / "{agent}.csv")
    return {"topology": topology, "problem": problem | {"data": data}, **sections}


def fit(folder, links=RING, problem=LOGISTIC, *, start=None, **sections):
    return proxmesh.run(document(folder, links, problem, **sections), backend="sim", start=start)


def assert_same_model(result, fresh, tolerance=1e-6):
    assert (result.status, fresh.status) == ("converged", "converged"), result.message
    assert result.agents == fresh.agents
    assert result.objective == pytest.approx(fresh.objective, rel=1e-9)
    ours, theirs = (
        each.details["coefficients"] | {"": each.details["intercept"]} for each in (result, fresh)
    )
    assert ours.keys() == theirs.keys()
    for name, value in theirs.items():
        assert ours[name] == pytest.approx(value, rel=tolerance, abs=tolerance / 100), name
