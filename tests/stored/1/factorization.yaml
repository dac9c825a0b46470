topology: path:3
problem: {kind: factorization, data: rows.csv, drop: [y], rank: 1, gamma: 0.1, tau: 1}
stop: {tolerance: 0, max_rounds: 30}
