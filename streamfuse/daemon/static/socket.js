// The one WebSocket that carries all video and pictures, because a browser opens only six HTTP connections to a host.
// If it cannot be opened while the daemon answers, this finds out why.

import { address, fetchAsViewer, viewerProtocols } from "./address.js";

const OPEN_MS = 5000;
const SILENT_MS = 15000; // the daemon answers for a picture within 3 s
const RETRY_MS = 10000;
const FAILURES = 2; // one alone may be a daemon that was just starting
const receivers = new Map();
let socket = null;
let opening = null;
let lastId = 0;
let failures = 0;
let retryAt = 0;
let askedAt = Infinity; // for the oldest picture since the last message

// It sends "change" when it opens, closes or turns out to be blocked. `blocked` is the cause, as a sentence.
export const link = Object.assign(new EventTarget(), { open: false, blocked: "" });

document.addEventListener("visibilitychange", () => {
  if (document.hidden && socket) drop(); // which frees its place among the viewers
});

export function connect() {
  if (performance.now() > askedAt + SILENT_MS) drop(); // as when a phone has changed its network
  if (socket || document.hidden || performance.now() < retryAt) return;
  socket = new WebSocket(address("page/pictures").replace(/^http/, "ws"), viewerProtocols());
  socket.binaryType = "arraybuffer";
  opening = setTimeout(drop, OPEN_MS);
  socket.onopen = () => {
    clearTimeout(opening);
    failures = 0;
    change({ open: true, blocked: "" });
  };
  socket.onmessage = ({ data }) => {
    askedAt = Infinity;
    receivers.get(new DataView(data).getUint32(0))?.(new Uint8Array(data, 4));
  };
  socket.onclose = drop;
}

// It does not wait for the other end, which may be gone.
function drop() {
  clearTimeout(opening);
  socket.onclose = null;
  socket.close();
  socket = null;
  askedAt = Infinity;
  if (link.open) change({ open: false });
  else if (!document.hidden && ++failures >= FAILURES) diagnose();
}

// Answers that carry the returned id go to `receiver`.
export function register(receiver) {
  receivers.set(++lastId, receiver);
  return lastId;
}

export function unregister(id) {
  receivers.delete(id);
}

export function ask(id, pipeline, view) {
  if (socket?.readyState !== WebSocket.OPEN) return;
  if (view !== "video" && view !== "none") askedAt = Math.min(askedAt, performance.now());
  socket.send(JSON.stringify({ id, pipeline, view }));
}

function change(state) {
  Object.assign(link, state).dispatchEvent(new Event("change"));
}

async function diagnose() {
  const found = await fetchAsViewer(address("page/check", { origin: location.origin }), OPEN_MS)
    .then((response) => response.json())
    .catch(() => null);
  if (!found || found.full || link.open) return;
  retryAt = performance.now() + RETRY_MS;
  const cause = found.accepted
    ? "A proxy on the way passes no WebSockets: let it pass the headers Upgrade and Connection."
    : `A proxy on the way changes the Host header from ${location.host} to ${found.host}: ` +
      `let it pass that header on, or add "${location.hostname}" to hosts under [http].`;
  change({ blocked: `This page shows snapshots in place of video. ${cause}` });
}
