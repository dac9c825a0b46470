# What `docker-compose up` runs. After a change, write the project again:
#   proxmesh compose demo/run.yaml --out . --dashboard
topology:
  edges:
    - [amber, birch]
    - [birch, cedar]
    - [cedar, delta]
    - [delta, ember]
    - [ember, fjord]
    - [fjord, amber]
    - [birch, ember]
problem:
  kind: logistic
  data: sklearn:breast_cancer
  split: shuffled
  penalty: {kind: nonconvex, weight: 0.05}
algorithm:
  name: prox-gpda-ip
  beta: {start: 0.05, increment: 0.005, power: 0.5}
clock:
  pace: 0.06    # Slow enough to watch, and to press the dashboard's buttons.
stop:
  tolerance: 1e-10
faults:         # Something to watch; the answer is the same without them.
  - {kind: cut, edges: [[birch, ember]], at_round: 180, seconds: 2}
  - {kind: kill, target: delta, at_round: 320, restart_after: 2}
