#     proxmesh check examples/own_objective.yaml     compares the gradient with finite differences
#     proxmesh run examples/own_objective.yaml
topology: ring:5
problem:
  kind: custom
  factory: own_objective.py:Mine
