# A proxmesh run. Paths are relative to this file. Commented keys show their defaults or examples.
#   proxmesh check run.yaml    shows what is understood
#   proxmesh run run.yaml      runs it
# For completion in an editor: proxmesh schema > proxmesh.schema.json

# Who talks to whom: ring:8, grid:4x4, regular:16,3, ...; a file (GML, GraphML, JSON, an edge
# list or an adjacency matrix); or {edges: [[a, b], [b, c]]}.
topology: ring:4

problem:
  kind: logistic               # multinomial, least-squares, poisson, robust, factorization, ...
  data: sklearn:breast_cancer  # or table.csv; or "shards/{agent}.csv", a file for each agent
  # label: target              # a name, or a position from 0; default: the last column
  # positive: [1]              # default: the greater of two classes
  # drop: [id]                 # columns to leave out
  # one_hot: [colour]          # text columns that become a feature for each value
  missing: error               # drop, mean
  # holdout: 0.2               # rows kept back at each agent, for honest scores
  # weights: w                 # a column
  # standard_errors: false     # true needs penalty: none
  standardize: true
  intercept: true
  split: contiguous            # shuffled, by-label
  penalty: {kind: nonconvex, weight: 0.01, alpha: 1}  # none, ridge, log, l1, elastic-net

algorithm:
  # name: prox-pda             # prox-gpda, in-prox-pda, prox-pda-ip, prox-gpda-ip
  beta: auto                   # theory; a number; for -ip, {start: 0.1, increment: 0.01}

stop:
  max_rounds: 10000
  # tolerance: 1e-10           # on the gap Q; without it, the stop is scale-free

recovery:
  on_loss: fail                # or continue without a lost agent
  loss_timeout: 60             # seconds

# faults:
#   - {kind: drop, rate: 0.1}
#   - {kind: kill, target: 2, at_round: 50, restart_after: 1}

seed: 0
