// The top of the dashboard: the phase, the pace and the tiles.

const PACES = [0, 0.01, 0.04, 0.1, 0.2];
const RATE_SECONDS = 4;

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
    const { topology, problem } = this.greeting;
    const gathering = run.epoch ? "recovering" : "waiting for agents";
    const tone = run.success ? "done" : run.status;
    if (run.status) showPhase(run.status.replace("_", " "), tone);
    else if (run.phase === "gathering") showPhase(gathering, "waiting");
    else showPhase(run.phase, "running");
    const subject = [problem, run.method, counted(topology.agents.length, "agent")];
    byId("subject").textContent = subject.filter(Boolean).join(" · ");
    const outcome = filled(byId("outcome"), { "data-tone": tone }, []);
    outcome.hidden = !run.status;
    outcome.textContent = capitalised(run.message ?? "");
    this.showPace(run);
    const tiles = [this.round(run), this.agents(run), this.links(run), this.faults(run), this.slowest(run)];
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

  agents({ agents, restarts }) {
    const away = agents.state.filter((state) => ["absent", "down", "lost", "silent"].includes(state));
    const count = agents.state.length;
    const present = `${whole(count - away.length)} of ${whole(count)}`;
    const states = listed(tally(away.length ? away : agents.state));
    return ["Agents", present, restarts ? `${states} · ${counted(restarts, "restart")}` : states];
  }

  links({ links }) {
    const count = this.greeting.topology.edges.length;
    const troubles = tally(Object.values(links));
    const up = `${whole(count - (troubles.get("down") ?? 0))} of ${whole(count)}`;
    return ["Links", up, listed(troubles) || "all up"];
  }

  faults({ faults }) {
    const total = Object.values(faults).reduce((sum, count) => sum + count, 0);
    const kinds = Object.entries(faults).map(([kind, count]) => `${whole(count)} × ${kind}`);
    return ["Faults", whole(total), kinds.join(", ") || "none"];
  }

  slowest({ straggler, agents }) {
    const { topology } = this.greeting;
    if (straggler === null) return ["Slowest agent", "–", "no timings yet"];
    const at = topology.agents.indexOf(straggler);
    const name = agentName(topology, straggler);
    return ["Slowest agent", name === straggler ? `Agent ${name}` : name, this.whySlow(agents, at)];
  }

  whySlow({ state, silent, busy, work }, at) {
    if (state[at] === "silent") return `silent for ${duration(silent[at])}`;
    if (busy[at]) return `${duration(busy[at])} into a step`;
    const median = work.toSorted((a, b) => a - b)[Math.floor((work.length - 1) / 2)];
    return median ? `computes ${figure(work[at] / median, 2)} × the median` : "computes longest";
  }
}
