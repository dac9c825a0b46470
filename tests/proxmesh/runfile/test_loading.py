import json
import pickle

import pytest

from proxmesh.data.job import check_faults
from proxmesh.data.topology import topology_of
from proxmesh.runfile import load, parse, parse_options
from proxpda.control.plan import Schedule, Settings
from proxpda.errors import InputError
from proxpda.methods import Method

LEAST = "topology: ring:4\nproblem: {kind: logistic}\n"
FULL = """
topology: {edges: [[no, 010], [010, 1.50], [1.50, true], [true, null]]}
problem:
  kind: Logistic
  label: -1
  positive: +1
  drop: [id, 3]
  standardize: no
  penalty: {weight: 1e-3}
algorithm: {name: Prox-GPDA-IP, beta: {start: .1, increment: 1E-2}}
clock: {lease: 5}
stop: {tolerance: 1e-10, max_rounds: 1e4}
recovery:
faults:
  - &first {kind: kill, target: 010, at_round: 010}
  - {<<: *first, target: no}
  - {kind: cut, edges: [[1.50, true]]}
"""


@pytest.fixture
def read(tmp_path):
    def read(text, *overrides, encoding="utf-8"):
        (tmp_path / "run.yaml").write_bytes(text.encode(encoding))
        return load(tmp_path / "run.yaml", overrides)

    return read


def test_numbers_are_numbers_and_names_keep_their_text(read, tmp_path):
    run = read(FULL)
    assert run.base == tmp_path
    assert topology_of(run).agents == ("no", "010", "1.50", "true", "null")
    assert [(fault.target, fault.at_round) for fault in run.faults[:2]] == [("010", 10), ("no", 10)]
    assert (run.problem.penalty.weight, run.problem.standardize) == (1e-3, False)
    assert (run.problem.drop, run.problem.positive) == (("id", 3), ("+1",))
    assert run.settings() == Settings(Method.PROX_GPDA_IP, Schedule(0.1, 0.01), 5, 1e-10)
    check_faults(run.faults, topology_of(run))


@pytest.mark.parametrize("text", [LEAST, FULL])
def test_a_run_survives_its_document_json_and_pickle(read, text):
    run = read(text)
    assert parse(run.document(), run.base) == run
    assert read(json.dumps(run.document(), indent="\t")) == run
    assert pickle.loads(pickle.dumps(run)) == run


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_files(read, encoding):
    assert read(f"# größe\n{FULL}".replace("\n", "\r\n"), encoding=encoding) == read(FULL)


def test_a_file_pasted_from_a_web_page(read):
    assert read(FULL.replace(": ", ":\xa0").replace("  ", "\xa0 ")) == read(FULL)
    assert read(f"```yaml{FULL}```\n") == read(FULL)


def test_json_escapes_of_characters_beyond_the_basic_plane(read):
    text = json.dumps({"topology": [["🙂", "é"]], "problem": {"kind": "quadratic"}})
    assert "\\ud83d\\ude42" in text
    assert topology_of(read(text)).agents == ("🙂", "é")
    with pytest.raises(InputError, match=r"line 1: .*half of a character"):
        read(text.replace("\\ude42", ""))


def test_defaults_follow_the_kind(read):
    logistic = read(LEAST).problem
    assert (logistic.penalty.kind, logistic.penalty.weight) == ("nonconvex", 0.01)
    assert read(LEAST, "problem.kind=least_squares").problem.penalty.kind == "none"
    assert not read(LEAST, "problem={kind: factorisation, rank: 2}").problem.standardize


def test_overrides(read):
    run = read(
        LEAST + "algorithm: prox_gpda_ip\nfaults: [{kind: pause, target: 1, seconds: 1}]",
        *("algorithm.beta=1e-2", "topology.largest=true", "faults.0.target=007"),
        *("problem.penalty=ridge", "problem.penalty.weight=2", "problem.drop=[a, 1]"),
    )
    assert run.settings() == Settings(Method.PROX_GPDA_IP, 0.01)
    assert (run.topology.generator, run.topology.largest) == ("ring:4", True)
    assert (run.faults[0].target, run.problem.drop) == ("007", ("a", 1))
    assert (run.problem.penalty.kind, run.problem.penalty.weight) == ("ridge", 2)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("seed: 1\nseed: 2", "line 4: the key 'seed' is already on line 3"),
        ("stop:\n  tolerence: 1", "line 4: stop: unknown key 'tolerence'; .*'tolerance'"),
        ("max_rounds: 5", "line 3: unknown key 'max_rounds'; it belongs under `stop`"),
        ("stop: {seed: 1}", "top level"),
        ("stop: {max_rounds:5}", "space after the colon"),
        ("algorithm:\n  name: prox-gdpa", "line 4: algorithm.name: .*did you mean 'prox-gpda'"),
        ("algorithm: {beta: atuo}", "algorithm.beta: .*did you mean 'auto'"),
        ("algorithm: {beta: -1}", "algorithm.beta: must be greater than 0"),
        ("algorithm: {beta: {strat: 1, increment: 1}}", "algorithm.beta: .*'start'"),
        ("algorithm: {name: prox-pda, beta: {start: 1, increment: 1}}", "keeps β constant"),
        ("stop: {max_rounds: true}", "expected a number"),
        ("stop:\n  tolerance: 0,5", "line 4: stop.tolerance: expected a number"),
        ("stop: {tolerance: 1e999}", "finite"),
        ("faults:\n- {kind: dorp}", "line 4: faults.0.kind: .*'drop'"),
        ("faults:\n- {kind: drop, rat: 1}", "line 4: faults.0: .*'rate'"),
        ("faults:\n- {kind: kill}", "line 4: faults.0.target: this key is required"),
        ("faults:\n- {rate: 1}", "`kind` is required; choose from 'drop'"),
        ("faults:\n- {kind: cut, edges: [[a]]}", "faults.0.edges.0: an edge is two agents"),
        ("format: 2\nnovelty: 1", "format 2.*upgrade"),
        ("base: /", "unknown key 'base'"),
        ("stop:\n\tmax_rounds: 1", "line 4: .*tab"),
        ("seed: [1", "not valid YAML"),
        ("seed: !!python/object/apply:os.getpid []", "tag"),
        ("seed: &a [*a]", "no finished"),
        ("---\nseed: 1", "second document"),
    ],
)
def test_a_mistake_gets_one_message_with_its_line(read, more, message):
    with pytest.raises(InputError, match=rf"run\.yaml.*{message}") as caught:
        read(LEAST + more)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a run file"),
        ("topology: ring:4", "problem: this key is required"),
        (LEAST.replace("topology", "topolgy"), "line 1: unknown key 'topolgy'; .*'topology'.$"),
        (LEAST.replace("logistic", "logistc"), "line 2: problem.kind: .*'logistic'"),
        (LEAST.replace("kind", "knid"), "'knid'"),
        (LEAST.replace("}", ", rank: 2}"), "belongs to kind factorization"),
        (LEAST.replace("logistic", "robust, class_weight: balanced"), "logistic or multinomial"),
        (LEAST.replace("}", ", penalty: {kind: rigde}}"), "problem.penalty.kind: .*'ridge'"),
        (LEAST.replace("logistic", "quadratic, dim: 1e9"), "problem.dim: .*16777216"),
        (LEAST.replace("ring:4", "{file: a, edges: []}"), "exactly one"),
    ],
)
def test_mistakes_in_the_required_sections(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("seed", "KEY=VALUE"),
        ("stop.max_round=1", "did you mean 'max_rounds'"),
        ("stpo.max_rounds=1", "did you mean 'stop'"),
        ("seed=-1", "greater than or equal to 0"),
        ("faults.9.rate=1", "3 entries"),
    ],
)
def test_a_bad_override_is_blamed_and_not_the_file(read, override, message):
    with pytest.raises(InputError, match=f"^--set '{override}': .*{message}"):
        read(FULL, override)


def test_options_from_keywords():
    beta = Schedule(1.0, 2.0, 1.0)
    options = parse_options(
        {"algorithm": {"beta": beta}, "faults": [{"kind": "drop", "rate": 1, "agents": 3}]}
    )
    assert (options.settings().beta, options.faults[0].agents) == (beta, ("3",))
    with pytest.raises(InputError, match=r"^clock: unknown key 'leas'; did you mean 'lease'"):
        parse_options({"clock": {"leas": 1}})


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("{kind: kill, target: gama}", "no agent 'gama'; did you mean 'gamma'"),
        ("{kind: drop, rate: 1, agents: [x]}", "no agent 'x'"),
        ("{kind: cut, edges: [[alpha, gamma]]}", "no edge between 'alpha' and 'gamma'"),
        ("{kind: kill, target: coordinator}", "could be the coordinator or the agent"),
    ],
)
def test_faults_must_fit_the_topology(read, fault, message):
    run = read(LEAST, "topology=[[alpha, coordinator], [coordinator, gamma]]", f"faults=[{fault}]")
    with pytest.raises(InputError, match=message):
        check_faults(run.faults, topology_of(run))
