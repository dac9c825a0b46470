// The event log as a list.

function showTimeline(list, events) {
  const clock = (time) => new Date(1000 * time).toLocaleTimeString("en-GB");
  const entries = events.map(({ time, round, kind, text }) =>
    element(
      "li",
      { "data-kind": kind },
      element("span", { class: "soft" }, clock(time)),
      element("span", { class: "soft" }, `round ${whole(round)}`),
      pill(kind),
      element("span", {}, text),
    ),
  );
  list.replaceChildren(...entries);
}
