topology: path:2
problem: {kind: custom, factory: shares.py:Correlated}
stop: {max_rounds: 10}
