// Follows the daemon's status, and keeps one section for each pipeline.

import { address, keepToken } from "./address.js";
import { connect } from "./pictures.js";
import { Pipeline } from "./pipeline.js";
import { setBadge, setText } from "./text.js";

const main = document.querySelector("main");
const notice = document.querySelector("#notice");
const signIn = document.querySelector("#sign-in");
const summary = document.querySelector("#summary");
let pipelines = [];
let layout = "";

function show(status) {
  const entries = Object.entries(status.pipelines);
  const wanted = JSON.stringify(entries.map(([name, pipeline]) => [name, pipeline.sources.length]));
  if (wanted !== layout) {
    layout = wanted;
    pipelines.forEach((pipeline) => pipeline.remove());
    pipelines = entries.map(([name, pipeline]) => new Pipeline(main, name, pipeline.sources.length));
  }
  entries.forEach(([, pipeline], index) => pipelines[index].show(pipeline));
  const running = entries.filter(([, pipeline]) => pipeline.healthy).length;
  const parts = entries.flatMap(([, pipeline]) => [...pipeline.sources, ...pipeline.sinks]);
  const faults = parts.filter((part) => ["lost", "failed", "stalled"].includes(part.state)).length;
  const text = `${running} of ${entries.length} running${faults ? `, ${faults} fault${faults > 1 ? "s" : ""}` : ""}`;
  setBadge(summary, text, !status.healthy ? "bad" : faults ? "warn" : "good");
  for (const link of document.querySelectorAll("[data-route]")) link.href = address(link.dataset.route);
  if (status.config_error) tell(`The changed file was refused, and the old settings run on. ${status.config_error}`);
  else if (status.viewers >= status.max_viewers) tell(`All ${status.max_viewers} places for viewers are taken.`);
  else tell("");
}

function tell(message) {
  setText(notice, message);
  notice.hidden = !message;
}

async function refresh() {
  let status = null;
  try {
    const response = await fetch(address("status"), { signal: AbortSignal.timeout(5000) });
    signIn.hidden = response.status !== 401;
    if (signIn.hidden) status = await response.json();
    else setBadge(summary, "locked", "warn");
  } catch {
    setBadge(summary, "offline", "bad");
    tell("The daemon does not answer. Trying again…");
  }
  main.classList.toggle("offline", !status);
  if (status) {
    show(status);
    connect();
  }
}

signIn.addEventListener("submit", async (event) => {
  event.preventDefault();
  keepToken(signIn.elements.token.value.trim());
  signIn.reset();
  await refresh();
  if (!signIn.hidden) tell("That is not the token.");
});

for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, 1000));
}
