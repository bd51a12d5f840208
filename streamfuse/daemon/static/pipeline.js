// One pipeline's section of the page.

import { address } from "./address.js";
import { forget, watch } from "./pictures.js";
import { element, setBadge, setChildren, setText } from "./text.js";

// The same as in worker/winners.py.
const COLOURS = ["#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#0072b2", "#d55e00", "#bbbbbb"];
const TONES = { running: "good", live: "good", ok: "good", lost: "bad", failed: "bad", restarting: "bad" };
const OWN_SINK = "HTTP pictures"; // it serves this page, and skips frames by design
const TOO_LITTLE = 0.3; // of a source's picture that is usable, as in registration/aligner.py
const FUSED_PER_SECOND = 30;
const OTHERS_PER_SECOND = 10;

const copy = (id) => document.getElementById(id).content.firstElementChild.cloneNode(true);
const tone = (state) => TONES[state] ?? "warn";
const size = (pair) => pair?.join("×");
const join = (...parts) => parts.filter(Boolean).join(" · ");
const count = (number) => number.toLocaleString("en");
const milliseconds = (seconds) => (seconds == null ? "–" : `${Math.round(seconds * 1000)} ms`);

function swatch(index) {
  const made = element("span", "swatch");
  made.style.background = COLOURS[index % COLOURS.length];
  return made;
}

function alert(text, kind = "warn") {
  const made = element("p", "alert", text);
  made.dataset.tone = kind;
  return made;
}

function figure(name, value, hint = "") {
  const made = element("div", "", element("dt", "", name), element("dd", "", value));
  made.title = hint;
  return made;
}

function alerts(status) {
  const found = [];
  if (status.state === "restarting") found.push(alert(status.last_failure, "bad"));
  if (status.state === "starting") found.push(alert("Starting. A first run compiles kernels, which takes a while."));
  if (status.bottleneck) {
    const busy = status.stages[status.bottleneck]?.busy;
    const share = busy ? `, busy ${Math.round(busy * 100)}% of the time` : "";
    found.push(alert(`It cannot keep up. The cause is ${status.bottleneck}${share}.`));
  }
  const { shed, max_rate: maxRate } = status.overload;
  if (shed.length) found.push(alert(`Left out until there is CPU time again: ${shed.join(", ")}.`));
  if (maxRate) found.push(alert(`The rate is lowered to ${maxRate} fps until there is CPU time again.`));
  if (status.audio?.state === "missing") found.push(alert(`Source ${status.audio.source} sends no audio.`));
  for (const source of status.sources) {
    if (source.error && source.state !== "live") found.push(alert(`Source ${source.number}: ${source.error}`, "bad"));
    if (source.login_pause) {
      const minutes = Math.ceil(source.login_pause / 60);
      found.push(alert(`Source ${source.number} is tried again in ${minutes} min, or at a reload.`));
    }
    for (const warning of source.warnings) found.push(alert(`Source ${source.number} ${warning}.`));
  }
  for (const { source, registration, usable } of status.fusion.align ?? []) {
    if (["dense", "checked"].includes(registration) && usable < TOO_LITTLE && !status.overload?.shed?.length) {
      found.push(alert(`Source ${source} hardly helps: the cameras may be too far apart, or not look the same way.`));
    }
  }
  for (const [name, why] of Object.entries(status.fusion.bypassed ?? {})) {
    found.push(alert(`The plug-in ${name} failed and is bypassed: ${why}`));
  }
  return found;
}

// Frames can be lost at three places, and the figure is 0 only if none was.
function dropped(status) {
  const sum = (parts) => parts.reduce((total, part) => total + part.dropped, 0);
  const places = { sources: sum(status.sources), fusion: status.dropped, outputs: sum(status.sinks) };
  const hint = Object.entries(places).map(([place, frames]) => `${count(frames)} at ${place}`);
  return figure("Dropped", count(places.sources + places.fusion + places.outputs), hint.join(", "));
}

function figures(status) {
  return [
    figure("Rate", `${status.rate.toFixed(1)} fps`),
    figure("Latency", milliseconds(status.delay?.p50), "From a frame's arrival to its fusion: the median"),
    figure("Latency, 99%", milliseconds(status.delay?.p99)),
    status.skew_estimated
      ? figure("Skew", `≈ ${milliseconds(status.skew)}`, "Estimated from arrivals, so a camera's own latency is unseen")
      : figure("Skew", milliseconds(status.skew), "How far apart in time the fused frames were captured"),
    dropped(status),
    figure("Restarts", count(status.restarts), status.last_failure ?? ""),
  ];
}

function registrations(status) {
  return (status.fusion.align ?? []).map((source) => {
    const kind = ["waiting", "unsure"].includes(source.state) ? source.state : source.registration;
    const hint = "How it is registered to source 1, and the share of the picture in which it can be used";
    return figure(`Registration of ${source.source}`, `${kind}, ${Math.round(source.usable * 100)}% usable`, hint);
  });
}

function scores(status) {
  return Object.entries(status.fusion.score ?? {})
    .filter(([, value]) => typeof value === "number")
    .map(([name, value]) => figure(name.replaceAll("_", " "), value.toFixed(Math.abs(value) < 10 ? 3 : 1)));
}

function sinkRow(sink) {
  const detail = join(`${count(sink.dropped)} dropped`, sink.state !== "ok" && sink.error);
  const badge = setBadge(element("span", "badge"), sink.state, tone(sink.state));
  return element("li", "", badge, element("span", "", sink.name), element("span", "detail", detail));
}

class Tile {
  constructor(pipeline, view, title, perSecond) {
    this.node = copy("tile");
    this.node.dataset.view = view;
    this.node.querySelector("b").append(...title);
    const canvas = this.node.querySelector("canvas");
    canvas.setAttribute("aria-label", `${pipeline}: ${view}`);
    watch(canvas, pipeline, view, perSecond);
  }

  show(detail, cover, state) {
    setText(this.node.querySelector(".detail"), detail);
    setText(this.node.querySelector(".cover"), cover);
    this.node.title = detail;
    if (state) setBadge(this.node.querySelector(".badge"), state, tone(state));
  }
}

export class Pipeline {
  constructor(parent, name, sourceCount) {
    this.name = name;
    this.node = copy("pipeline");
    this.part("h2").textContent = name;
    this.fused = new Tile(name, "fused", ["Output"], FUSED_PER_SECOND);
    this.sources = Array.from({ length: sourceCount }, (_, index) => {
      return new Tile(name, `source-${index + 1}`, [swatch(index), `Source ${index + 1}`], OTHERS_PER_SECOND);
    });
    this.winners = sourceCount > 1 ? new Tile(name, "winners", ["Which source wins"], OTHERS_PER_SECOND) : null;
    this.part(".output").prepend(this.fused.node);
    this.part(".inputs").prepend(...[...this.sources, this.winners].filter(Boolean).map((tile) => tile.node));
    parent.append(this.node);
  }

  part(selector) {
    return this.node.querySelector(selector);
  }

  show(status) {
    const state = status.state === "running" && !status.healthy ? "waiting" : status.state;
    const cover = status.healthy ? "" : state === "waiting" ? "no frames" : state;
    setBadge(this.part(".state"), state, tone(state));
    setText(this.part(".about"), status.method === "relay" ? "passed on unfused" : `${status.method} method`);
    for (const link of this.node.querySelectorAll("[data-file]")) {
      link.href = address(`pipelines/${encodeURIComponent(this.name)}/${link.dataset.file}`);
    }
    this.fused.show(join(size(status.size), `${count(status.frames)} frames`), cover);
    this.winners?.show("", cover);
    status.sources.forEach((source, index) => {
      const shown = source.state === "live" || source.state === "stale";
      const detail = join(shown && `${Math.round(source.rate)} fps`, source.name);
      this.sources[index].show(detail, shown ? cover : source.state, source.state);
    });
    setChildren(this.part(".alerts"), alerts(status));
    setChildren(this.part(".figures"), [...figures(status), ...registrations(status)]);
    setChildren(this.part(".sinks"), status.sinks.filter((sink) => sink.name !== OWN_SINK || sink.error).map(sinkRow));
    setChildren(this.part(".scores"), scores(status));
  }

  remove() {
    this.node.querySelectorAll("canvas").forEach(forget);
    this.node.remove();
  }
}
