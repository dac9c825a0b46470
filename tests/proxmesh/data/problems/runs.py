"""Whole runs on small tables that a test writes."""

import proxmesh


def table(**columns):
    rows = zip(*(list(map(str, column)) for column in columns.values()), strict=True)
    return "\n".join(map(",".join, [columns, *rows])) + "\n"


def fit(folder, data, agents=2, run=None, options=None, **problem):
    """Run on one table, or on a list of tables with one for each agent."""
    if isinstance(data, list):
        agents, name = len(data), "{agent}.csv"
        for index, text in enumerate(data):
            (folder / f"{index}.csv").write_text(text)
    else:
        name = "table.csv"
        (folder / name).write_text(data)
    problem = {"kind": "least-squares", "data": str(folder / name)} | problem
    document = {"topology": f"path:{agents}", "problem": problem} | (run or {})
    return proxmesh.run(document, **{"backend": "sim"} | (options or {}))
