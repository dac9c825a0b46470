# Written by `proxmesh compose`. To change it, edit the run file and run that again.
algorithm:
  name: prox-gpda-ip
  beta:
    start: 0.05
    increment: 0.005
    power: 0.5
clock:
  pace: 0.06
stop:
  tolerance: 1e-10
faults:
- kind: cut
  edges:
  - - birch
    - ember
  at_round: 180
  seconds: 2.0
- kind: kill
  target: delta
  at_round: 320
  restart_after: 2.0
topology:
  edges:
  - - amber
    - birch
  - - birch
    - cedar
  - - cedar
    - delta
  - - delta
    - ember
  - - ember
    - fjord
  - - fjord
    - amber
  - - birch
    - ember
problem:
  kind: logistic
  data: sklearn:breast_cancer
  split: shuffled
  penalty:
    kind: nonconvex
    weight: 0.05
