// The event log as a list.

function showTimeline(list, events, topology) {
  // The log speaks of ids, and the map of labels.
  const label = (id) => {
    const name = topology && id ? agentName(topology, id) : id;
    return name === id ? [] : [element("span", { class: "soft" }, ` · ${name}`)];
  };
  const clock = (time) => new Date(1000 * time).toLocaleTimeString("en-GB");
  const entries = events.map(({ time, round, kind, text, agent }) =>
    element(
      "li",
      { "data-kind": kind },
      element("span", { class: "soft" }, clock(time)),
      element("span", { class: "soft" }, `round ${whole(round)}`),
      pill(kind),
      element("span", {}, text, ...label(agent)),
    ),
  );
  list.replaceChildren(...entries);
}
