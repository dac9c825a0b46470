topology: path:2
problem: {kind: logistic, data: "labels-{agent}.csv", positive: 1}
algorithm: {beta: 20}
stop: {max_rounds: 30}
