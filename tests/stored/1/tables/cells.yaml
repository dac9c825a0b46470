topology: path:2
problem: {kind: least-squares, data: cells.csv, one_hot: code, missing: drop, intercept: false}
algorithm: {beta: 20}
stop: {max_rounds: 30}
