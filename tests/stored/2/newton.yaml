topology: path:3
problem: {kind: logistic, data: ../1/rows.csv, label: y, holdout: 0.2}
stop: {tolerance: 0, max_rounds: 30}
faults:
  - {kind: kill, target: "1", at_round: 15, restart_after: 0}
