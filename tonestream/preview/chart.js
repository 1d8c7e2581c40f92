// The source's luminance histogram, with the tone curve over it.

const $ = (id) => document.getElementById(id);
const MARGIN = { left: 28, right: 4, top: 5, bottom: 19 };
const REFERENCE_WHITE_NITS = 203;

function shape(tag, attributes, text = "") {
  const made = document.createElementNS($("chart").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

export class Chart {
  #chart = null;
  #pointerX = null;
  #axesFor = "";

  constructor() {
    new ResizeObserver(() => this.show(this.#chart)).observe($("tones"));
    const point = (x) => {
      this.#pointerX = x;
      this.show(this.#chart);
    };
    $("chart").addEventListener("pointermove", (event) => point(event.clientX - $("chart").getBoundingClientRect().left));
    $("chart").addEventListener("pointerleave", () => point(null));
  }

  show(chart) {
    this.#chart = chart;
    if (!chart) return;
    const { width, height } = $("chart").getBoundingClientRect();
    const x = (share) => MARGIN.left + share * (width - MARGIN.left - MARGIN.right);
    const y = (share) => height - MARGIN.bottom - share * (height - MARGIN.bottom - MARGIN.top);
    const axesFor = [width, height, chart.is_calibrated].join();
    if (axesFor !== this.#axesFor) $("axes").replaceChildren(...this.#axes(x, y));
    this.#axesFor = axesFor;

    const bins = chart.shares.length;
    const points = (values) => values.flatMap((v, bin) => (v === null ? [] : `${x((bin + 0.5) / bins)} ${y(v)}`));
    const path = (list, end = "") => (list.length ? `M${list.join("L")}${end}` : "");
    // The square root keeps the few pixels of a highlight in sight beside a wall's many.
    const tallest = Math.max(...chart.shares, 1e-9);
    const heights = chart.shares.map((share) => 0.92 * Math.sqrt(Math.max(share, 0) / tallest));
    $("histogram").setAttribute("d", path([`${x(0)} ${y(0)}`, ...points(heights), `${x(1)} ${y(0)}`], "Z"));
    $("curve").setAttribute("d", path(points(chart.curve)));
    $("band").setAttribute("d", chart.band ? path([...points(chart.band[0]), ...points(chart.band[1]).reverse()], "Z") : "");

    const bin = this.#pointerX === null ? -1 : Math.floor((bins * (this.#pointerX - x(0))) / (x(1) - x(0)));
    const code = chart.curve[bin] ?? null;
    $("probe").setAttribute("r", code === null ? 0 : 4);
    $("legend").textContent = chart.band ? "Median, middle 80%" : "Nits in, codes out";
    if (code === null) return;
    const [low, high] = chart.nits;
    const nits = Number((low * (high / low) ** ((bin + 0.5) / bins)).toPrecision(2));
    $("probe").setAttribute("transform", `translate(${x((bin + 0.5) / bins)} ${y(code)})`);
    $("legend").textContent = `${nits} nits → code ${Math.round(255 * code)}`;
  }

  *#axes(x, y) {
    const [low, high] = this.#chart.nits;
    const at = (nits) => x(Math.log(nits / low) / Math.log(high / low));
    for (const code of [0, 128, 255]) {
      yield shape("line", { x1: x(0), x2: x(1), y1: y(code / 255), y2: y(code / 255) });
      yield shape("text", { x: x(0) - 7, y: y(code / 255) + 4, "text-anchor": "end" }, code);
    }
    for (let power = Math.round(Math.log10(low)); 10 ** power <= high; power++) {
      const nits = Number(`1e${power}`);
      const anchor = nits === low ? "start" : nits === high ? "end" : "middle";
      yield shape("line", { x1: at(nits), x2: at(nits), y1: y(0), y2: y(1) });
      yield shape("text", { x: at(nits), y: y(0) + 15, "text-anchor": anchor }, nits >= 1000 ? `${nits / 1000}k` : nits);
    }
    const white = at(REFERENCE_WHITE_NITS);
    if (this.#chart.is_calibrated) yield shape("line", { class: "white", x1: white, x2: white, y1: y(0), y2: y(1) });
    const note = this.#chart.is_calibrated ? "ref. white" : "assumed level";
    yield shape("text", { x: this.#chart.is_calibrated ? white + 5 : x(0) + 6, y: y(0) - 6 }, note);
  }
}
