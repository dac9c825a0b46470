#     proxmesh run examples/dispatch.yaml
#
# report.html shows each generator's output, the limits that bind, and the price of power.
# In solution.npz, x holds the outputs, and the price is −multipliers.
topology: grid:2x3
problem:
  kind: coupled
  factory: dispatch.py:district
