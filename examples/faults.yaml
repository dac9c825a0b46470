# The run of logistic.yaml on a bad day. It ends with the same bits.
#
#     proxmesh run examples/faults.yaml
topology: ring:6
problem:
  kind: logistic
  data: sklearn:breast_cancer
  penalty: {kind: nonconvex, weight: 0.01, alpha: 1}
faults:
  - {kind: drop, rate: 0.02}
  - {kind: cut, edges: [["0", "1"]], at_round: 20, seconds: 1}
  - {kind: kill, target: "3", at_round: 35, restart_after: 1}
