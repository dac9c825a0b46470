topology: ring:4
problem: {kind: quadratic, dim: 2}
algorithm: {name: prox-gpda, beta: 3}
stop: {max_rounds: 30}
recovery: {on_loss: continue, loss_timeout: 0.5, checkpoint_seconds: 0}
faults: [{kind: kill, target: 1, at_round: 15}]
