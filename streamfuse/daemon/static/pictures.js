// Keeps canvases filled with JPEGs: over the WebSocket, or as snapshots where that is blocked.
// A canvas asks for its next picture once it has drawn the last, and only while it can be seen. So a slow link
// lowers the rate and adds no latency, and a hidden tab costs the daemon nothing.

import { address, fetchAsViewer } from "./address.js";
import { ask, link, register, unregister } from "./socket.js";
import { watchVisibility } from "./visibility.js";

const RETRY_MS = 1000;
const SNAPSHOT_MS = 200;
const MAX_SNAPSHOTS = 3; // at once, which leaves connections for the status and for changes
let snapshots = 0;

export class Pictures {
  #view = null;
  #interval = 0;
  #paint = drawWhole;
  #id = null; // of the open request, or of the pause after it
  #visible = false;
  #closed = new AbortController();

  constructor(canvas, pipeline) {
    this.canvas = canvas;
    this.pipeline = pipeline;
    const { signal } = this.#closed;
    link.addEventListener("change", () => this.#restart(), { signal });
    watchVisibility(canvas, signal, (visible) => {
      this.#visible = visible;
      this.#next();
    });
  }

  // A view of null stops it. `paint(canvas, bitmap)` draws each picture.
  show(view, maxPerSecond = 1, paint = drawWhole) {
    this.#interval = 1000 / maxPerSecond;
    this.#paint = paint;
    if (view === this.#view) return;
    this.#view = view;
    this.#restart();
  }

  close() {
    this.show(null);
    this.#closed.abort();
  }

  #restart() {
    unregister(this.#id);
    this.#id = null;
    this.#next();
  }

  #next() {
    if (this.#id !== null || !this.#view || !this.#visible || !(link.open || link.blocked)) return;
    const askedAt = performance.now();
    const id = register((jpeg) => this.#draw(id, new Blob([jpeg]), askedAt + this.#interval));
    this.#id = id;
    if (link.open) ask(id, this.pipeline, this.#view);
    else this.#snapshot(id, askedAt + Math.max(this.#interval, SNAPSHOT_MS));
  }

  async #snapshot(id, nextAt) {
    if (snapshots >= MAX_SNAPSHOTS) return this.#pause(id, Math.random() * SNAPSHOT_MS);
    snapshots++;
    const jpeg = await fetchPicture(address("page/snapshot", { pipeline: this.pipeline, view: this.#view }));
    snapshots--;
    this.#draw(id, jpeg, nextAt);
  }

  async #draw(id, jpeg, nextAt) {
    const picture = await createImageBitmap(jpeg).catch(() => null);
    if (id !== this.#id) return picture?.close();
    if (picture) this.#paint(this.canvas, picture);
    this.canvas.classList.toggle("drawn", picture !== null);
    this.#pause(id, picture ? nextAt - performance.now() : RETRY_MS);
  }

  #pause(id, milliseconds) {
    setTimeout(() => id === this.#id && this.#restart(), milliseconds);
  }
}

// The answer's body, which is empty if there is no picture.
export function fetchPicture(url) {
  return fetchAsViewer(url, 10000)
    .then((response) => (response.ok ? response.blob() : new Blob()))
    .catch(() => new Blob());
}

export function sizedContext(canvas, width, height) {
  if (canvas.width !== width) canvas.width = width;
  if (canvas.height !== height) canvas.height = height;
  return canvas.getContext("2d");
}

export function drawWhole(canvas, picture) {
  sizedContext(canvas, picture.width, picture.height).drawImage(picture, 0, 0);
  picture.close();
}
