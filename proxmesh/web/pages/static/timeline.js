// The event log as a list.

function showTimeline(list, events, topology) {
  // The log speaks of ids, and the map of labels.
  const label = (ids) => {
    const names = ids.map((id) => (topology ? agentName(topology, id) : id));
    const isNews = names.some((name, at) => name !== ids[at]);
    return isNews ? [element("span", { class: "soft" }, ` · ${names.join(" – ")}`)] : [];
  };
  const clock = (time) => new Date(1000 * time).toLocaleTimeString("en-GB");
  const entries = events.map(({ time, round, kind, text, agent, edges }) =>
    element(
      "li",
      { "data-kind": kind },
      element("span", { class: "soft" }, clock(time)),
      element("span", { class: "soft" }, `round ${whole(round)}`),
      pill(kind),
      element("span", {}, text, ...label(agent ? [agent] : edges?.length === 1 ? edges[0] : [])),
    ),
  );
  list.replaceChildren(...entries);
}
