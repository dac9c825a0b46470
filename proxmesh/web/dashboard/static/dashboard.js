// Keeps a websocket to the coordinator, and hands each update to the parts of the page.

const REDIAL_MS = 700;
/** The coordinator speaks every two seconds; a link can die without ever closing. */
const SILENCE_MS = 10_000;
const NOTICE_MS = 5000;

class Dashboard {
  charts = new Charts(byId("charts"), 1);
  online = false;

  constructor() {
    byId("report").href = `report.html${location.search}`;
    byId("pace").addEventListener("change", ({ target }) => {
      this.send({ do: "pace", seconds: Number(target.value) });
    });
    this.dial();
  }

  dial() {
    const url = new URL(`live${location.search}`, location.href);
    url.protocol = url.protocol.replace("http", "ws");
    this.socket = new WebSocket(url);
    this.socket.onmessage = ({ data }) => this.hear(data);
    this.socket.onclose = () => this.redial();
    this.expectNews();
  }

  expectNews() {
    clearTimeout(this.linkTimer);
    this.linkTimer = setTimeout(() => this.redial(), SILENCE_MS);
  }

  redial() {
    this.socket.onmessage = this.socket.onclose = null;
    this.socket.close();
    this.online = false;
    clearTimeout(this.linkTimer);
    this.linkTimer = setTimeout(() => this.dial(), REDIAL_MS);
    this.draw();
  }

  send(command) {
    if (this.online) this.socket.send(JSON.stringify(command));
  }

  hear(data) {
    const message = JSON.parse(data);
    this.expectNews();
    if (message.type === "quiet") return;
    if (message.type === "declined") return this.notify(message.reason);
    if (message.type === "greeting") {
      // After a restart of the coordinator, the zoom and the chosen agent stay as they were.
      if (data !== this.greeted) this.begin(message);
      this.greeted = data;
      return;
    }
    const delayed = Object.fromEntries(message.delayed.map((edge) => [edge, "delayed"]));
    this.run = { ...message, links: { ...message.links, ...delayed } };
    for (const edge of message.delayed) {
      if (message.links[edge] === "down") this.run.links[edge] = "down";
    }
    this.online = true;
    // A hidden tab draws nothing, and a slow one skips updates.
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.draw());
  }

  begin(greeting) {
    const choose = (agent) => {
      this.inspector.choose(agent);
      this.draw();
    };
    const chosen = this.topology?.agents[this.inspector.chosen];
    this.run = null;
    this.topology = greeting.topology;
    this.overview = new Overview(greeting);
    this.network = new Network(byId("network"), greeting.topology, choose);
    this.inspector = new Inspector(byId("inspector"), greeting, (command) => this.send(command), choose);
    choose(Math.max(0, greeting.topology.agents.indexOf(chosen)));
  }

  draw() {
    const { run, online } = this;
    if (run) {
      this.overview.show(run);
      this.inspector.show(run, online);
      this.charts.show([run.curves], run.events);
      this.drawNetwork(run);
      const events = JSON.stringify(run.events);
      if (events !== this.drawnEvents) showTimeline(byId("events"), run.events.toReversed(), this.topology);
      this.drawnEvents = events;
    }
    const cutOff = !online && !run?.status;
    if (cutOff) showPhase(...(run ? ["reconnecting", "down"] : ["connecting", "absent"]));
    document.body.classList.toggle("offline", cutOff);
    byId("report").hidden = !(online && run?.has_report);
  }

  drawNetwork(run) {
    const { agents, links } = run;
    const bottleneck = paceSetter(run, this.topology);
    const chosen = this.inspector.chosen;
    this.network.show({ agents: agents.state, lags: agents.lag, links, bottleneck, chosen });
    const drawn = Object.values(links).filter((state) => state !== "none");
    const key = [...keyOf(agents.state.toSorted()), ...linkKeyOf(drawn.sort())];
    byId("key").replaceChildren(...key, ...bottleneckKeyOf(bottleneck));
  }

  notify(text) {
    const notice = byId("notice");
    notice.textContent = text;
    notice.hidden = false;
    clearTimeout(this.noticeTimer);
    this.noticeTimer = setTimeout(() => (notice.hidden = true), NOTICE_MS);
  }
}

new Dashboard();
