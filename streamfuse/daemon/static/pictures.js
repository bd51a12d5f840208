// Every picture comes over one WebSocket, because a browser opens only six HTTP connections to a host.
// A canvas asks for its next picture once it has drawn the last, and only while it can be seen. So a slow link
// lowers the rate and adds no latency, and a hidden tab costs the daemon nothing.

import { address } from "./address.js";

const RETRY_MS = 1000;
const screens = new Map();
let socket = null;
let lastId = 0;

const observer = new IntersectionObserver((entries) => {
  for (const entry of entries) {
    const screen = screens.get(Number(entry.target.dataset.screen));
    if (screen) screen.visible = entry.isIntersecting;
  }
  askAll();
});
document.addEventListener("visibilitychange", askAll);

export function watch(canvas, pipeline, view, mostPerSecond) {
  const id = ++lastId;
  canvas.dataset.screen = id;
  screens.set(id, { id, canvas, pipeline, view, interval: 1000 / mostPerSecond, visible: false, askedAt: null });
  observer.observe(canvas);
}

export function forget(canvas) {
  observer.unobserve(canvas);
  screens.delete(Number(canvas.dataset.screen));
}

export function connect() {
  if (socket || document.hidden) return;
  socket = new WebSocket(address("page/pictures").replace(/^http/, "ws"));
  socket.binaryType = "arraybuffer";
  socket.onopen = askAll;
  socket.onmessage = (event) => draw(event.data);
  socket.onclose = () => {
    socket = null;
    for (const screen of screens.values()) screen.askedAt = null;
  };
}

function askAll() {
  if (document.hidden) socket?.close(); // which frees its place among the viewers
  screens.forEach(ask);
}

function ask(screen) {
  if (screen.askedAt !== null || !screen.visible || !screens.has(screen.id)) return;
  if (socket?.readyState !== WebSocket.OPEN) return;
  screen.askedAt = performance.now();
  socket.send(JSON.stringify({ id: screen.id, pipeline: screen.pipeline, view: screen.view }));
}

// An answer is the request's id in four bytes, then a JPEG, or nothing if there is no picture.
async function draw(answer) {
  const screen = screens.get(new DataView(answer).getUint32(0));
  if (!screen) return;
  const { canvas, askedAt } = screen;
  const picture = await createImageBitmap(new Blob([new Uint8Array(answer, 4)])).catch(() => null);
  if (picture) {
    if (canvas.width !== picture.width) canvas.width = picture.width;
    if (canvas.height !== picture.height) canvas.height = picture.height;
    canvas.getContext("2d").drawImage(picture, 0, 0);
    picture.close();
  }
  canvas.classList.toggle("drawn", picture !== null);
  const wait = picture ? askedAt + screen.interval - performance.now() : RETRY_MS;
  setTimeout(() => {
    screen.askedAt = null;
    ask(screen);
  }, wait);
}
