"""The coordinator's part of `stochastic-prox-pda`: the learning rate, β, and the plateau."""
