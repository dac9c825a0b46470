topology: path:3
problem: {kind: least-squares, data: rows.csv, penalty: log}
algorithm: {name: prox-gpda-ip}
stop: {tolerance: 0, max_rounds: 30}
