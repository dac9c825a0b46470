// The top of the dashboard: the phase, the pace and the tiles.

const PACES = [0, 0.01, 0.04, 0.1, 0.2];
const RATE_SECONDS = 4;
const CAUSES = { computing: "slow steps", latency: "delay or loss", bandwidth: "low bandwidth" };

/** The states of the agents that are members, or were until they were lost. */
const memberStates = ({ state }) => state.filter((one) => one !== "waiting" && one !== "left");

function tally(words) {
  const counts = new Map();
  for (const word of words) counts.set(word, (counts.get(word) ?? 0) + 1);
  return counts;
}

/** "2 down, 1 silent". */
const listed = (counts) => [...counts].map(([word, count]) => `${whole(count)} ${word}`).join(", ");

function showPhase(word, tone) {
  filled(byId("phase"), { "data-tone": tone }, []).textContent = word;
  document.title = `${word} · proxmesh`;
}

class Overview {
  /** Recent [seconds, round], for the rate. */
  samples = [];

  constructor(greeting) {
    this.greeting = greeting;
    byId("pacing").hidden = !greeting.allows_pace;
  }

  show(run) {
    const { problem } = this.greeting;
    const gathering = run.epoch ? "recovering" : "waiting for agents";
    const tone = run.success ? "done" : run.status;
    if (run.status) showPhase(run.status.replace("_", " "), tone);
    else if (run.phase === "gathering") showPhase(gathering, "waiting");
    else showPhase(run.phase, "running");
    const subject = [problem, run.method, counted(memberStates(run.agents).length, "agent")];
    byId("subject").textContent = subject.filter(Boolean).join(" · ");
    const outcome = filled(byId("outcome"), { "data-tone": tone }, []);
    outcome.hidden = !run.status;
    outcome.textContent = capitalised(run.message ?? "");
    this.showPace(run);
    const makers = [this.round, this.timeLeft, this.agents, this.links, this.faults, this.bottleneck];
    const tiles = makers.map((make) => make.call(this, run));
    byId("tiles").replaceChildren(
      ...tiles.map(([name, ...lines]) => {
        const values = lines.map((line) => element("dd", { title: line }, line));
        return element("div", { class: "card", "data-tile": name }, element("dt", {}, name), ...values);
      }),
    );
  }

  showPace({ pace, status }) {
    const select = byId("pace");
    select.disabled = Boolean(status);
    if (pace === this.pace) return;
    this.pace = pace;
    const name = (seconds) => (seconds ? `${figure(1 / seconds)} rounds/s` : "full speed");
    const paces = [...new Set([...PACES, pace])].sort((a, b) => a - b);
    select.replaceChildren(...paces.map((value) => element("option", { value }, name(value))));
    select.value = pace;
  }

  round({ round, seconds, phase }) {
    const isRecent = ([then, earlier]) => then >= seconds - RATE_SECONDS && earlier <= round;
    this.samples = [...this.samples.filter(isRecent), [seconds, round]].slice(-50);
    const [then, earlier] = this.samples[0];
    const known = phase === "running" && seconds - then > 1;
    const rate = known ? ` · ${figure((round - earlier) / (seconds - then), 2)} rounds/s` : "";
    return ["Round", whole(round), duration(seconds) + rate];
  }

  timeLeft({ seconds_left, rounds_left, phase }) {
    if (seconds_left === null) return ["Time left", "–", phase === "running" ? "no trend yet" : "not running"];
    return ["Time left", `≈ ${duration(seconds_left)}`, `about ${counted(rounds_left, "round")}`];
  }

  agents({ agents, restarts }) {
    const away = agents.state.filter((state) => ["absent", "down", "lost", "silent"].includes(state));
    const count = memberStates(agents).length;
    const present = `${whole(count - away.length)} of ${whole(count)}`;
    const states = listed(tally(away.length ? away : agents.state.toSorted()));
    return ["Agents", present, restarts ? `${states} · ${counted(restarts, "restart")}` : states];
  }

  links({ links }) {
    const troubles = tally(Object.values(links));
    let count = this.greeting.topology.edges.length;
    for (const state of ["none", "planned"]) {
      count -= troubles.get(state) ?? 0;
      troubles.delete(state);
    }
    const up = `${whole(count - (troubles.get("down") ?? 0))} of ${whole(count)}`;
    return ["Links", up, listed(troubles) || "all up"];
  }

  faults({ faults }) {
    const total = Object.values(faults).reduce((sum, count) => sum + count, 0);
    const kinds = Object.entries(faults).map(([kind, count]) => `${whole(count)} × ${kind}`);
    return ["Faults", whole(total), kinds.join(", ") || "none"];
  }

  bottleneck(run) {
    const { topology } = this.greeting;
    const { agents, bottleneck, bottleneck_cause: cause } = run;
    const { agent, edge } = paceSetter(run, topology);
    if (agent < 0 && edge < 0) return ["Bottleneck", "none", run.round ? "no part stands out" : "no timings yet"];
    const name = (at) => agentName(topology, topology.agents[at]);
    const share = bottleneck && `${CAUSES[cause]} · ${Math.round(100 * bottleneck.share)}%`;
    if (edge >= 0) return ["Bottleneck", `Link ${topology.edges[edge].map(name).join("–")}`, share];
    let why = share;
    if (agents.state[agent] === "silent") why = `silent for ${duration(agents.silent[agent])}`;
    else if (agents.busy[agent]) why = `${duration(agents.busy[agent])} into a step`;
    return ["Bottleneck", name(agent) === topology.agents[agent] ? `Agent ${name(agent)}` : name(agent), why];
  }
}

/** An agent that is silent or in a long step holds the run up now, and has reported nothing. */
function paceSetter({ straggler, agents, bottleneck }, topology) {
  const at = topology.agents.indexOf(straggler);
  return ["silent", "busy"].includes(agents.state[at]) ? { agent: at, edge: -1 } : locate(bottleneck, topology);
}
