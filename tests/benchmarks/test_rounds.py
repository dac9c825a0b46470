"""Few rounds: the benchmark's claim, on its quickest cases."""

import pytest

from benchmarks import rounds


@pytest.mark.slow
@pytest.mark.parametrize(("table", "least"), [("heart_scale", 5), ("wdbc.csv", 40)])
def test_the_default_needs_fewer_rounds_than_the_tuned_baselines(public_data, table, least):
    efforts = rounds.compare(*rounds.read_case(public_data, table, "Abilene"))
    ours = efforts[rounds.OURS].rounds
    assert ours < efforts[rounds.EXTRA].rounds
    assert ours < 2 * efforts[rounds.NEWTON].rounds
    assert least * ours < efforts[rounds.TRACKING].rounds


def test_the_benchmark_says_what_to_fetch(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(rounds, "PUBLIC_DATA", tmp_path)
    rounds.main()
    assert f"Not found in {tmp_path.resolve()}: tables/banknote" in capsys.readouterr().out
