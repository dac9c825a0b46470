"""Which classes count as positive, and whether all agents write their labels alike."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from protocol.summary import LevelKey, Summary, class_key
from proxpda.errors import InputError
from proxpda.wording import listing

_SPELLING_CURE = (
    "write the labels alike, or list every spelling in problem.positive and problem.negative"
)


def positive_classes(
    classes: Sequence[str], shard: Summary, problem: Mapping[str, Any]
) -> tuple[str, ...]:
    """The classes that count as +1, if the label has two sides. Checks that there are enough."""
    if not classes:
        return ()
    found = f"the label column {shard.label!r} holds"
    if len(classes) < 2:
        raise InputError(
            f"{found} only {listing(classes)}, but a classifier needs two classes; "
            "check problem.label"
        )
    if shard.labels != "two-sided":
        return ()
    keys = {class_key(level, problem["table_rules"]): level for level in classes}
    positive, negative = _named(problem, "positive"), _named(problem, "negative")
    if unknown := [level for key, level in positive.items() if key not in keys]:
        raise InputError(
            f"problem.positive names {listing(unknown)}, but {found} {listing(classes)}"
        )
    if not positive:
        positive = {key: level for key, level in keys.items() if key not in negative}
        if len(classes) > 2 and len(positive) != 1:
            raise InputError(
                f"{found} {len(classes):,} classes ({listing(classes)}), not two; name the right "
                "column in problem.label, list the positive classes in problem.positive, "
                "or use kind: multinomial"
            )
        positive = dict(list(positive.items())[-1:])
    if len(positive) == len(classes):
        raise InputError("problem.positive names every class; leave at least one negative")
    if negative and (
        odd := [level for key, level in keys.items() if (key in positive) == (key in negative)]
    ):
        raise InputError(
            f"{found} {listing(odd)}, which must be in just one of problem.positive and "
            "problem.negative"
        )
    return tuple(level for key, level in keys.items() if key in positive)


def _named(problem: Mapping[str, Any], side: str) -> dict[LevelKey, str]:
    levels = map(str, problem.get(side) or ())
    return {class_key(level, problem["table_rules"]): level for level in levels}


def doubtful_labels(summaries: Mapping[str, Summary], problem: Mapping[str, Any]) -> Iterator[str]:
    """A warning for each agent that has no positive row, and perhaps only writes it otherwise.

    Raises:
        InputError: an agent's labels have nothing in common with those that `positive` matches.
    """
    positive = _named(problem, "positive")
    if not positive or problem.get("negative") or problem["table_rules"] == 1:
        return
    held = {
        agent: {class_key(level, problem["table_rules"]) for level in shard.classes}
        for agent, shard in summaries.items()
    }
    usual = set().union(*(keys for keys in held.values() if keys & positive.keys()))
    negatives = set().union(*held.values()) - positive.keys()
    for agent, keys in held.items():
        if summaries[agent].dealt or keys <= usual:
            continue
        text = (
            f"the labels of agent {agent!r} are {listing(summaries[agent].classes)}, and "
            f"problem.positive ({listing(positive.values())}) matches none of them"
        )
        other_type = {key.is_word for key in keys}.isdisjoint(key.is_word for key in usual)
        if other_type or (len(keys) > 1 and keys.isdisjoint(usual)):
            raise InputError(f"{text}; {_SPELLING_CURE}")
        if len(negatives) > 1:
            yield f"{text}, so all its rows count as negative; if they are not, {_SPELLING_CURE}"
