"""Exit statuses, shared by the coordinator, its agents and the command line."""

SUCCESS = 0
BAD_INPUT = 2
ROUND_LIMIT = 3
DIVERGED = 4
FAILED = 5
INTERRUPTED = 130

BY_STATUS = {
    "converged": SUCCESS,
    "plateau": SUCCESS,
    "max_rounds": ROUND_LIMIT,
    "diverged": DIVERGED,
    "failed": FAILED,
    "interrupted": INTERRUPTED,
}
#: The statuses of a run that nothing cut short.
FINISHED = ("converged", "plateau", "max_rounds")
