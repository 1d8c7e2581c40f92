// Everything that only reports: the source, its state, the meters, warnings and the command.

import { element } from "./controls.js";

const $ = (id) => document.getElementById(id);
// A status's label, its tone, and for those that cover the picture, what to say there.
const STATUSES = {
  playing: ["Live", "good"],
  paused: ["Paused", "idle"],
  ended: ["Ended", "idle"],
  working: ["Working", "busy", "Tone-mapping the next frame."],
  compiling: ["Compiling", "busy", "Kernels are being built for this machine. This happens once, and can take some seconds."],
  connecting: ["Connecting", "busy", "Waiting for the source to send."],
  stalled: ["No signal", "busy", "The source has gone quiet."],
  reconnecting: ["Reconnecting", "bad", "The source was lost. The picture returns when it does."],
  offline: ["Disconnected", "bad", "Tonestream is not answering. This page resumes when it does."],
};
const OUTPUT_STATUSES = {
  connecting: ["Output connecting", "busy"],
  sending: ["Sending", "good"],
  slow: ["Receiver too slow", "busy"],
  reconnecting: ["Output reconnecting", "bad"],
  ended: ["Output stopped", "bad"],
};
const NAMES = {
  pq: "PQ", hlg: "HLG", srgb: "sRGB", p3: "P3", "apple-log": "Apple Log", "s-log3": "S-Log3", "v-log": "V-Log",
  "c-log2": "Canon Log 2", "c-log3": "Canon Log 3", "d-log": "D-Log", logc3: "LogC3",
};
const dismissed = new Set();

/** Writes only what differs, so that a selection survives and a screen reader is not told twice. */
function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

function setChildren(id, items, make) {
  const key = JSON.stringify(items);
  if ($(id).dataset.key !== key) $(id).replaceChildren(...items.map(make));
  $(id).dataset.key = key;
}

export function clock(seconds, decimals = 0) {
  const unit = 10 ** decimals;
  const rounded = Math.floor(seconds * unit + 1e-3) / unit;
  const [hours, minutes] = [Math.floor(rounded / 3600), Math.floor(rounded / 60) % 60];
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? 3 + decimals : 2, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

export function showStatus(status, { kind = "", trouble = "" } = {}) {
  const [label, tone, detail] = STATUSES[status];
  const isShown = status === "playing" || status === "ended";
  setText("status", kind === "picture" && isShown ? "Still" : kind === "file" && status === "playing" ? "Playing" : label);
  $("status").dataset.tone = $("notice").dataset.tone = tone;
  $("notice").hidden = !detail;
  setText("notice-title", trouble ? `${label}: ${trouble}` : label);
  setText("notice-detail", detail ?? "");
}

export function showReport(state) {
  const { source, recording } = state;
  showStatus(state.status, { kind: source.kind, trouble: state.trouble });
  setText("name", source.name);
  document.title = `${source.name} – Tonestream`;
  showFacts(source);
  showMeters(state);
  $("output").hidden = !state.output;
  if (state.output) showOutput(state.output);
  $("recording").hidden = !recording;
  if (recording) {
    const dropped = recording.dropped ? `, ${recording.dropped} dropped` : "";
    setText("recording", `${recording.is_finished ? "Recorded" : "Recording"} ${clock(recording.seconds)}${dropped}`);
    $("recording").title = recording.name;
    $("recording").dataset.tone = recording.is_finished ? "idle" : "bad";
  }
  // Lines break between words, not at their hyphens, and a flag stays with its value.
  setChildren("command", state.command.match(/(--\S+ (?!--))?\S+\s*/g), (words) => element("span", {}, words));
  $("stand-in").hidden = source.kind === "file" || source.kind === "picture";
  $("snapshot").setAttribute("aria-disabled", !source.size);
  $("cube").setAttribute("aria-disabled", !source.size);
  $("cube").dataset.refusal = state.cube_refusal ?? "";
  $("cube").title = state.cube_refusal ?? "Save this frame's look as a .cube table (L)";
  setChildren("warnings", state.warnings.filter((text) => !dismissed.has(text)), (text) => {
    const onclick = (event) => dismissed.add(text) && event.target.parentNode.remove();
    return element("li", {}, text, element("button", { className: "plain", onclick }, "Dismiss"));
  });
}

function showOutput({ name, status, trouble, dropped, has_audio }) {
  const [label, tone] = OUTPUT_STATUSES[status];
  const details = status === "sending" ? [!has_audio && "no audio", dropped && `${dropped} dropped`] : [];
  setText("output", [label, ...details].filter(Boolean).join(", "));
  $("output").title = trouble ? `${name}: ${trouble}` : name;
  $("output").dataset.tone = tone;
}

function showFacts({ size, colour, reconnections }) {
  const facts = size ? [[size.join("×"), "The size that is tone-mapped"]] : [];
  for (const fact of ["transfer", "primaries", "range"].filter((name) => colour[name])) {
    const [value, origin] = colour[fact];
    const name = fact === "transfer" && value === "bt709" ? "SDR" : (NAMES[value] ?? value.replace(/^bt/, "BT."));
    facts.push([fact === "range" ? `${name} range` : name, `${fact}: ${origin}. --${fact} overrides it`, origin]);
  }
  if (reconnections) facts.push([`reconnected ${reconnections}×`, "Times that the source was lost and came back"]);
  setChildren("facts", facts, ([text, title, origin = ""]) =>
    origin.startsWith("assumed") ? element("li", { title, className: "is-assumed" }, `${text}?`) : element("li", { title }, text),
  );
}

function showMeters({ source, paused, fps, delay_ms, delay_p95_ms, frames, dropped }) {
  const note = (id, unit, more) => setChildren(id, [unit, more], (text, isMore) => (isMore ? element("span", {}, text) : text));
  setText("fps", fps && !paused ? fps.toFixed(1) : "–");
  note("fps-note", "fps", source.rate && source.kind !== "picture" ? ` of ${Number(source.rate.toFixed(2))}` : "");
  setText("delay", delay_ms === null ? "–" : delay_ms.toFixed(0));
  note("delay-note", "ms", delay_p95_ms === null ? "" : `, p95 ${Math.ceil(delay_p95_ms)}`);
  setText("dropped", dropped.toLocaleString("en"));
  setText("dropped-note", `of ${(frames + dropped).toLocaleString("en")}`);
}
