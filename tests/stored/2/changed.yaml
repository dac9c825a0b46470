topology: path:3
problem: {kind: least-squares, data: ../1/rows.csv, penalty: {kind: l1, weight: 0.01}}
algorithm: {name: prox-gpda}
changes: [{at_round: 7, link: [[0, 2]]}]
stop: {tolerance: 0, max_rounds: 30}
