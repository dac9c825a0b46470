topology: path:3
problem: {kind: coupled, factory: ../1/blocks.py:Block}
stop: {tolerance: 0, max_rounds: 30}
