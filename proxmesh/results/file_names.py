"""The files that hold a run's result."""

RESULT_FILE, SOLUTION_FILE, HISTORY_FILE = "result.json", "solution.npz", "history.csv"
MODEL_FILE = "model.json"
