"""What an agent says of its rows."""

from node_service.workload import Workload
from protocol.messages import FROM_AGENT, ShardSummary, Welcome


def test_only_a_salted_fingerprint_leaves_an_agent(boot):
    run = boot(["a,y\n0.5,0\n1.5,1\n"] * 2)

    def sent(run_id, agent):
        welcome = Welcome(run=run_id, problem=run.problem, index=0, count=2, seed=0, loss_timeout=1)
        summary = Workload(agent, run.sources[agent], welcome).summary
        return FROM_AGENT.decode(FROM_AGENT.encode(ShardSummary(summary=summary))).summary

    summaries = [sent("one", "0"), sent("one", "1"), sent("two", "0")]
    assert len({summary.fingerprint for summary in summaries}) == 3
    assert sent("one", "0") == summaries[0]
    assert not summaries[0].digest
