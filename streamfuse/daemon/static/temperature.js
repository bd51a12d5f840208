// Shows the temperature at the place in the large picture that is pointed at.

import { address, fetchAsViewer, pipelineRoute } from "./address.js";
import { putAt } from "./pointer.js";
import { element, setText } from "./text.js";

const INTERVAL_MS = 125;

export function degrees(celsius, unit = "C") {
  if (unit === "K") return `${(celsius + 273.15).toFixed(1)} K`;
  return `${(unit === "F" ? celsius * 1.8 + 32 : celsius).toFixed(1)} °${unit}`;
}

export class Thermometer {
  node = element("output", "reading");
  #offered = false;
  #place = null;
  #reading = false;

  constructor(pipeline, stage) {
    this.pipeline = pipeline;
    this.node.hidden = true;
    stage.marks.append(this.node);
    stage.onPoint = (place) => this.#point(place);
  }

  show(status) {
    this.#offered = Boolean(status.fusion.temperature?.length);
  }

  #point(place) {
    this.#place = place;
    if (!place) {
      this.node.hidden = true;
      return;
    }
    putAt(this.node, place);
    this.node.classList.toggle("leftwards", place[0] > 0.6);
    this.node.classList.toggle("downwards", place[1] < 0.25);
    if (!this.#reading) this.#read();
  }

  // It goes on while the pointer rests, because the scene does.
  async #read() {
    this.#reading = true;
    while (this.#place && this.#offered && this.node.isConnected && !document.hidden) {
      const [x, y] = this.#place.map((share) => share.toFixed(4));
      const url = address(pipelineRoute(this.pipeline, "temperature"), { x, y });
      const { value } = await fetchAsViewer(url, 3000)
        .then((response) => response.json())
        .catch(() => ({}));
      this.node.hidden = !this.#place || value == null;
      if (value != null) setText(this.node, `${degrees(value)} · ${degrees(value, "F")}`);
      await new Promise((resolve) => setTimeout(resolve, INTERVAL_MS));
    }
    this.node.hidden = true;
    this.#reading = false;
  }
}
