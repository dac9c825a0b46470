"""What becomes of a cell that a model can't use. It imports nothing, so that `--help` is quick."""

from typing import Final, Literal

#: An error, no prediction for its row, or the column's mean in its place.
Policy = Literal["error", "drop", "mean"]
#: For a category that training never saw.
DEFAULT_UNSEEN: Final = "error"
