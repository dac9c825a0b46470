"""Decentralised nonconvex optimisation by Prox-PDA over websockets."""
