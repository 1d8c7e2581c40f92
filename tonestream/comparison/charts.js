// Line charts in SVG. A series is {name, side, runs}; a run is a list of [x, y] that are joined.

const CHART = {width: 640, height: 290, left: 54, right: 622, top: 14, bottom: 244};

function draw(parent, tag, attributes, text = "") {
  const shape = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  shape.textContent = text;
  return parent.appendChild(shape);
}

function roundTicks(low, high, leastStep) {
  const rough = Math.max((high - low) / 7, leastStep), decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find(factor => factor * decade >= rough), ticks = [];
  for (let index = Math.ceil(low / step); index * step <= high; index++) ticks.push(+(index * step).toPrecision(8));
  return ticks;
}

// Draws the axes, and returns a function that turns points into path data.
function axes(svg, xAxis, yAxis) {
  const {width, height, left, right, top, bottom} = CHART;
  const scale = (axis, from, to) => value => from + (to - from) * (value - axis.low) / (axis.high - axis.low || 1);
  const x = scale(xAxis, left, right), y = scale(yAxis, bottom, top);
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  for (const tick of roundTicks(xAxis.low, xAxis.high, xAxis.leastStep)) {
    draw(svg, "path", {class: "grid", d: `M${x(tick)} ${top}V${bottom}`});
    draw(svg, "text", {x: x(tick), y: bottom + 17}, xAxis.label(tick));
  }
  for (const tick of roundTicks(yAxis.low, yAxis.high, 1)) {
    draw(svg, "path", {class: "grid", d: `M${left} ${y(tick)}H${right}`});
    draw(svg, "text", {x: left - 17, y: y(tick) + 4}, tick);
  }
  draw(svg, "text", {x: (left + right) / 2, y: height - 10}, xAxis.title);
  draw(svg, "text", {transform: `translate(16 ${(top + bottom) / 2}) rotate(-90)`}, yAxis.title);
  return points => points.length ? `M${points.map(([a, b]) => `${x(a).toFixed(1)} ${y(b).toFixed(1)}`).join("L")}` : "";
}

function drawSeries(svg, path, series) {
  const chosen = series.filter(each => each.side);
  for (const {name, side, runs} of [...series.filter(each => !each.side), ...chosen]) {
    const line = draw(svg, "path", {class: `series ${side}`, "data-name": name, d: runs.map(path).join("")});
    draw(line, "title", {}, name);
  }
  chosen.forEach(({name, side}, index) =>
    draw(svg, "text", {class: `name ${side}`, x: CHART.left + 10, y: CHART.top + 20 + 18 * index}, name));
}

function drawCurves(svg, moment, curves, unit) {
  const levels = moment.log_luminance, low = levels[0], high = levels.at(-1), tallest = Math.max(...moment.shares);
  const label = power => Math.abs(power) > 4 ? `1e${power}` : String(+(10 ** power).toPrecision(2));
  const path = axes(
    svg,
    {low, high, label, leastStep: high - low > 2 ? 1 : 0.1, title: `Source luminance, ${unit}`},
    {low: 0, high: 255, title: "Output code"});
  const along = values => values.map((value, index) => [levels[index], value]);
  const histogram = along(moment.shares.map(share => 110 * share / tallest));
  draw(svg, "path", {class: "histogram", d: path([[low, 0], ...histogram, [high, 0]])});
  for (const {side, curve} of curves.filter(each => each.side)) {
    draw(svg, "path", {class: `band ${side}`, d: path([...along(curve.low), ...along(curve.high).reverse()])});
  }
  drawSeries(svg, path, curves.map(({name, side, curve}) => ({name, side, runs: [along(curve.middle)]})));
}

// Stretches of a long clip are laid end to end, so that each stays wide enough to read.
function drawBrightness(svg, stretches, traces, cuts, now) {
  const times = stretches.flat(), codes = traces.flatMap(trace => trace.brightness.flat());
  const low = Math.max(codes.reduce((a, b) => Math.min(a, b)) - 8, 0), top = codes.reduce((a, b) => Math.max(a, b));
  const high = top + 0.25 * (top - low) + 4, place = time => times.indexOf(time);
  const label = index => clock(times[index]);
  const path = axes(
    svg,
    {low: 0, high: times.length - 1, label, leastStep: 1, title: stretches.length > 1 ? "Time, in stretches" : "Time"},
    {low, high, title: "Mean code"});
  const upright = (kind, time) => draw(svg, "path", {class: kind, d: path([[place(time), low], [place(time), high]])});
  cuts.forEach(time => upright("cut", time));
  upright("now", now);
  drawSeries(svg, path, traces.map(({name, side, brightness}) => {
    let index = 0;
    return {name, side, runs: brightness.map(run => run.map(code => [index++, code]))};
  }));
}

function clock(seconds) {
  const hundredths = Math.round(seconds * 100);
  return `${Math.floor(hundredths / 6000)}:${(hundredths % 6000 / 100).toFixed(2).padStart(5, "0")}`;
}
