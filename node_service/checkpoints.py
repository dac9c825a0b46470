"""An agent's checkpoints on its disk."""

from collections.abc import Collection

from protocol.codec import DecodeError, Floats, Format, Header, VersionError
from protocol.messages import Count, Tag
from protocol.model import AgentId, FrozenModel
from proxhost.storage import Disk

FORMAT_VERSION = 2
_SUFFIX = ".checkpoint"


class Checkpoint(FrozenModel):
    run: Tag
    tag: Tag
    agent: AgentId
    round: Count
    #: The neighbours of that time, in the order that the states assume.
    neighbours: tuple[AgentId, ...]
    #: Lease end → the step's state there.
    states: dict[int, dict[str, Floats]]


def _upgrade_from_1(checkpoint: Header) -> Header:
    """Version 2 renames two arrays. A step goes on without those that it adds."""
    renamed = {"offer": "local_metric", "heard": "received"}
    states = {
        end: {renamed.get(name, name): array for name, array in state.items()}
        for end, state in checkpoint["states"].items()
    }
    return checkpoint | {"states": states}


CHECKPOINT: Format[Checkpoint] = Format(b"PXMS", FORMAT_VERSION, Checkpoint, {1: _upgrade_from_1})


class Checkpoints:
    def __init__(self, disk: Disk, agent: str) -> None:
        self.disk, self._agent = disk, agent

    def scan(self, run: str) -> tuple[list[str], list[str]]:
        """The tags that can be loaded, and a line on each file that cannot."""
        whole, damaged = [], []
        for tag in self._tags(run):
            try:
                whole.append(self.load(run, tag).tag)
            except DecodeError as error:
                damaged.append(str(error))
        return whole, damaged

    def load(self, run: str, tag: str) -> Checkpoint:
        name = _name(run, tag)
        try:
            checkpoint = CHECKPOINT.decode(self.disk.read(name))
            if (checkpoint.run, checkpoint.tag, checkpoint.agent) != (run, tag, self._agent):
                raise DecodeError("it belongs to another agent, run or round")
        except VersionError as error:
            raise DecodeError(f"cannot read {self.disk.where(name)}: {error}") from None
        except (OSError, DecodeError) as error:
            raise DecodeError(
                f"the checkpoint {self.disk.where(name)} is damaged: {error}"
            ) from None
        return checkpoint

    def store(self, checkpoint: Checkpoint, retain: Collection[str]) -> str | None:
        """Write, then prune, so a failure harms nothing. Returns what went wrong, if anything."""
        name = _name(checkpoint.run, checkpoint.tag)
        try:
            self.disk.write(name, CHECKPOINT.parts(checkpoint))
            for tag in self._tags(checkpoint.run):
                if tag != checkpoint.tag and tag not in retain:
                    self.disk.remove(_name(checkpoint.run, tag))
        except OSError as error:
            return f"cannot write {self.disk.where(name)}: {error.strerror or error}"
        return None

    def _tags(self, run: str) -> list[str]:
        return [
            name.removeprefix(f"{run}.").removesuffix(_SUFFIX)
            for name in self.disk.names()
            if name.startswith(f"{run}.") and name.endswith(_SUFFIX)
        ]


def _name(run: str, tag: str) -> str:
    return f"{run}.{tag}{_SUFFIX}"
