// Follows the daemon's status, and keeps one section for each pipeline, or the setup in their place.

import { address, fetchAsViewer, sharedToken } from "./address.js";
import { control, refreshControl } from "./control.js";
import { Pipeline } from "./pipeline.js";
import { showSaving } from "./saving.js";
import { Setup } from "./setup.js";
import { admitted, askForToken, onSignIn } from "./sign-in.js";
import { connect, link } from "./socket.js";
import { alert, setBadge, setChildren } from "./text.js";

const main = document.querySelector("main");
const summary = document.querySelector("#summary");
const pipelines = new Map(); // by name and number of sources
let status = null;
let setup = null;

function show() {
  if (!status) return;
  const entries = Object.entries(status.pipelines);
  if (!control.state) endSetup();
  else if (!setup && !Object.keys(control.state.pipelines).length) return startSetup(null);
  showPipelines(entries);
  showSummary(entries.map(([, pipeline]) => pipeline));
  showSaving(!setup || setup.step === "done");
  tell(
    status.config_error && `The changed file was refused, and the old settings run on. ${status.config_error}`,
    status.viewers >= status.max_viewers && `All ${status.max_viewers} places for viewers are taken.`,
    status.rtsp?.error && !status.rtsp.healthy && `RTSP is not served. ${status.rtsp.error}`,
    status.mqtt?.error && `MQTT: ${status.mqtt.error}`,
    link.blocked,
    !entries.length && control.access === "locked" && "To set up cameras, unlock this page with the admin token.",
  );
  document.querySelector("#add-pipeline").hidden = !control.state || setup !== null;
  for (const anchor of document.querySelectorAll("[data-route]")) {
    anchor.href = address(anchor.dataset.route, {}, sharedToken());
  }
}

function showPipelines(entries) {
  const keys = entries.map(([name, { sources }]) => `${sources.length} ${name}`);
  for (const [key, pipeline] of pipelines) {
    if (keys.includes(key)) continue;
    pipeline.close();
    pipelines.delete(key);
  }
  entries.forEach(([name, state], index) => {
    if (!pipelines.has(keys[index])) {
      pipelines.set(keys[index], new Pipeline(name, state.sources.length, () => startSetup(name)));
    }
    const pipeline = pipelines.get(keys[index]);
    if (main.children[index] !== pipeline.node) main.insertBefore(pipeline.node, main.children[index] ?? null);
    pipeline.show(state);
    pipeline.node.hidden = setup !== null && !setup.shows(name);
    if (setup?.shows(name)) setup.follow(pipeline, state);
  });
}

function showSummary(all) {
  const plural = (count, noun) => count && `${count} ${noun}${count > 1 ? "s" : ""}`;
  const parts = all.flatMap((pipeline) => [...pipeline.sources, ...pipeline.sinks]);
  const faults = parts.filter(({ state }) => ["lost", "failed", "stalled"].includes(state)).length;
  const alarms = all.flatMap(({ zones }) => zones ?? []).filter(({ state }) => state === "alarm").length;
  const running = `${all.filter(({ healthy }) => healthy).length} of ${all.length} running`;
  const text = [running, plural(faults, "fault"), plural(alarms, "alarm")].filter(Boolean).join(", ");
  const starting = all.some(({ state }) => state === "starting");
  const tone = alarms || (!status.healthy && !starting) ? "bad" : faults || !status.healthy ? "warn" : "good";
  if (all.length) setBadge(summary, text, tone);
  else setBadge(summary, "setup", "plain");
  document.title = alarms ? "Alarm · streamfuse" : "streamfuse";
}

function tell(...messages) {
  setChildren(document.querySelector("#notice"), messages.filter(Boolean).map((message) => alert(message)));
}

function startSetup(name) {
  setup = new Setup(name, () => {
    if (!setup.step) endSetup();
    show();
  });
  main.before(setup.node);
  setup.go("cameras");
}

function endSetup() {
  setup?.node.remove();
  setup = null;
}

async function refresh() {
  let response = null;
  try {
    response = await fetchAsViewer(address("status"), 5000);
    if (response.status === 401) {
      status = null;
      setBadge(summary, "locked", "warn");
      tell();
      askForToken();
    } else if (response.status === 403) {
      throw new Error(await response.text());
    } else {
      status = await response.json();
    }
  } catch (error) {
    status = null;
    setBadge(summary, "offline", "bad");
    tell(response?.status === 403 ? error.message : "The daemon does not answer. Trying again…");
  }
  main.classList.toggle("offline", !status);
  if (!status) return;
  admitted();
  show();
  connect();
  refreshControl();
}

control.addEventListener("change", show);
onSignIn(refresh);
document.querySelector("#add-pipeline").addEventListener("click", () => startSetup(null));

for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, 1000));
}
