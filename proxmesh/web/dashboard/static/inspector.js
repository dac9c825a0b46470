// One agent's details and links, and the buttons that inject faults.

const LINKS_LISTED_MAX = 100;

class Inspector {
  /** `send` takes a command for the coordinator, and `onChoose` an agent's position. */
  constructor(card, greeting, send, onChoose) {
    const { topology, fault_seconds: seconds } = greeting;
    this.greeting = greeting;
    this.send = send;
    this.picker = element("select", { "aria-label": "Agent" });
    topology.agents.forEach((id, value) => {
      const name = agentName(topology, id);
      this.picker.append(element("option", { value }, name === id ? `Agent ${id}` : `${name} (${id})`));
    });
    this.picker.addEventListener("change", () => onChoose(Number(this.picker.value)));
    const strike = (what) => () => send({ do: what, agent: topology.agents[this.chosen] });
    this.strikes = [
      button("Pause", `Freeze its process for ${seconds} s`, strike("pause")),
      button("Kill", `End its process; it may rejoin after ${seconds} s`, strike("kill")),
    ];
    this.strikes[1].className = "kill";
    this.state = pill("absent");
    this.facts = element("dl", { class: "facts" });
    this.list = element("ul", { class: "links" });
    this.hint = element("p", { class: "hint" });
    const buttons = element("span", { class: "row end" }, ...(greeting.allows_faults ? this.strikes : []));
    const head = element("div", { class: "row" }, this.picker, this.state, buttons);
    card.replaceChildren(head, this.facts, this.list, this.hint);
  }

  /** The rows are made here and only changed later, so that no update swallows a click. */
  choose(agent) {
    this.chosen = this.picker.value = agent;
    const own = [...this.greeting.topology.edges.entries()].filter(([, ends]) => ends.includes(agent));
    this.rows = own.slice(0, LINKS_LISTED_MAX).map(([edge, [i, j]]) => this.row(edge, i + j - agent));
    this.list.replaceChildren(...this.rows.map((row) => row.node));
    const unlisted = own.length - this.rows.length;
    if (unlisted) this.list.append(element("li", { class: "soft" }, `and ${whole(unlisted)} more`));
  }

  row(edge, other) {
    const { topology, allows_faults, fault_seconds, delay_ms } = this.greeting;
    const ends = { agent: topology.agents[this.chosen], neighbour: topology.agents[other] };
    const delay = button(`Delay ${delay_ms} ms`, "Hold back each frame, until pressed again", () =>
      this.send({ do: delay.ariaPressed === "true" ? "undelay" : "delay", ...ends }),
    );
    const cut = button("Cut", `Close it for ${fault_seconds} s`, () => this.send({ do: "cut", ...ends }));
    const state = pill("up");
    const name = element("span", { class: "name" }, `Link to ${agentName(topology, ends.neighbour)}`);
    const account = element("span", { class: "account hint" });
    const node = element("li", { class: "row" }, name, state, account, ...(allows_faults ? [delay, cut] : []));
    return { edge, other, node, state, account, delay, cut };
  }

  show(run, online) {
    const own = Object.fromEntries(Object.entries(run.agents).map(([key, all]) => [key, all[this.chosen]]));
    const open = online && run.phase === "running" && own.willing;
    this.state.textContent = this.state.dataset.tone = own.state;
    for (const strike of this.strikes) strike.disabled = !(open && own.strikable);
    const facts = {
      Round: whole(own.round),
      Lag: counted(own.lag, "round"),
      ...(own.busy ? { "In this step": duration(own.busy) } : { Computing: `${figure(own.computing)} s` }),
      "Last heard": own.address && !run.status ? `${duration(own.silent)} ago` : "–",
      Address: own.address ?? "–",
    };
    const fact = ([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value));
    this.facts.replaceChildren(...Object.entries(facts).map(fact));
    for (const [at, { edge, other, node, state, account, delay, cut }] of this.rows.entries()) {
      const spent = `waited ${duration(own.waiting[at])} · sent ${bytes(own.bytes_sent[at])}`;
      account.textContent = account.title = spent;
      state.textContent = state.dataset.tone = run.links[edge] ?? "up";
      node.hidden = run.links[edge] === "none";
      delay.ariaPressed = String(run.delayed.includes(edge));
      delay.disabled = cut.disabled = !(open && run.agents.willing[other]);
    }
    this.hint.textContent = run.phase === "running" ? this.whyNot(own) : "";
    this.hint.hidden = !this.hint.textContent;
  }

  whyNot({ state, willing, strikable }) {
    if (state === "waiting") return "It waits to join.";
    if (state === "left" || state === "lost") return "It is no member now.";
    if (!this.greeting.allows_faults) return "Start the run with --allow-faults to inject faults here.";
    if (!willing) return "This agent was started without --allow-faults.";
    return strikable ? "" : "It shares its process with others, so it cannot be killed or paused.";
  }
}
