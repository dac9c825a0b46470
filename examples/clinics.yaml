# Readmission at three clinics, with held-out scores and standard errors. The patients are made up.
topology:
  edges: [[north, centre], [centre, south]]
problem:
  kind: logistic
  data: "clinics/{agent}.csv"
  label: readmitted
  drop: [id]
  one_hot: [ward]
  missing: mean
  holdout: 0.2
  penalty: none
  standard_errors: true
