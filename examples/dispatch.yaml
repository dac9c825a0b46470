#     proxmesh run examples/dispatch.yaml
#
# In solution.npz, x is each generator's output, and −multipliers is the price of power.
topology: grid:2x3
problem:
  kind: coupled
  factory: dispatch.py:Generator
