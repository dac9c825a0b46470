"""An operator's command to a coordinator, such as `stop`, and how each side proves itself.

The command is a POST with its arguments in the query. A first one is answered with a challenge,
and a second carries a proof that covers it. A challenge serves one command, so none is replayed.
"""

CHALLENGE_HEADER = "Proxmesh-Challenge"
STOP, CHANGE = "stop", "change"


def command_facts(name: str, query: str, challenge: str) -> tuple[str, ...]:
    """What the operator's proof covers. The path is left out, as a proxy may change it."""
    return "command", name, query, challenge


def reply_facts(name: str, query: str, challenge: str, reply: str) -> tuple[str, ...]:
    """What the coordinator's proof covers. The query holds a number that the operator drew."""
    return "reply", name, query, challenge, reply
