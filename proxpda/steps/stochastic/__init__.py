"""An agent's part of `stochastic-prox-pda`."""
