"""What the standby link says for an agent whose loop is blocked."""

from types import SimpleNamespace

from node_service.standby import Standby
from protocol import messages as say
from tests.node_service.test_machine import in_round_one

FINISH = say.Finish(status="converged", message="", exit_status=0)


class Wire(list):
    send = list.append
    __hash__ = object.__hash__


def answers_to(*collects):
    agent, link = SimpleNamespace(machine=in_round_one(), keep=lambda keep: None), Wire()
    standby = Standby([agent], abandon=None)
    for collect in collects:
        standby._told(agent, link, say.TO_AGENT.encode(collect))
    return [say.FROM_AGENT.decode(data) for data in link]


def test_it_leaves_a_state_that_the_agent_has_yet_to_load_to_the_main_link():
    assert answers_to(say.Collect(epoch=2, round=0, finish=FINISH)) == []


def test_it_sends_a_state_once_however_often_it_is_asked():
    (answer,) = answers_to(*[say.Collect(epoch=1, round=0, finish=FINISH)] * 3)
    assert answer.arrays["x"].shape == (3,)
