topology: path:2
problem: {kind: least-squares, data: survey.csv, one_hot: ward, missing: mean, divide_by: 4}
