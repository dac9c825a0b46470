format: 1
topology: path:3
problem: {kind: logistic, data: rows.csv, label: y}
stop: {tolerance: 0, max_rounds: 30}
faults:
  - {kind: kill, target: "1", at_round: 15, restart_after: 0}
