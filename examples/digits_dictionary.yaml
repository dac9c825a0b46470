# A sparse dictionary of handwritten digits (Algorithm 6). Each agent keeps its own images and
# their codes; only the dictionary of 16 atoms travels.
#
#     proxmesh run examples/digits_dictionary.yaml
#
# In solution.npz, x[0][:, k].reshape(8, 8) is atom k, and `codes` has a column for each image.
topology: ring:4
problem:
  kind: factorization
  data: sklearn:digits
  drop: [target]
  rank: 16
  l1: 100 # The price of a unit of code, in the data's squared units; an image's ‖z‖² is near 3,800.
  gamma: 12
  nonnegative: true
stop: {tolerance: 0, max_rounds: 300}
