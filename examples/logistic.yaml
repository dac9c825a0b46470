# Nonconvex logistic regression on scikit-learn's breast cancer data, by six agents on a ring.
#
#     proxmesh run examples/logistic.yaml
topology: ring:6
problem:
  kind: logistic
  data: sklearn:breast_cancer
  penalty: {kind: nonconvex, weight: 0.01, alpha: 1}
