topology: path:3
problem: {kind: custom, factory: shares.py:Quartic}
algorithm: {name: prox-gpda}
stop: {max_rounds: 10}
