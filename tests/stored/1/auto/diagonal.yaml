topology: path:2
problem: {kind: custom, factory: shares.py:Chain}
stop: {max_rounds: 10}
