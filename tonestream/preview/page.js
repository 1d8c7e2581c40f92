// Joins the page's parts to the server: changes go out one at a time, and the state is fetched a few times a second.

import { Chart } from "./chart.js";
import { LookPanel, fillTrack } from "./controls.js";
import { clock, showReport, showStatus } from "./status.js";
import { Viewer } from "./viewer.js";

const $ = (id) => document.getElementById(id);
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const REFRESH_MS = 150, RETRY_MS = 1000, PATIENCE_MS = 10000, SEEK_SETTLING_MS = 700, EXPOSURE_STEP = 0.2;

const viewer = new Viewer();
const chart = new Chart();
let panel = null;
let state = null;
let unsent = {};
let isSending = false;
let changes = 0; // A state that was asked for before the latest change would move the controls back.
let soughtAt = -Infinity;

async function fetchJson(path, options = {}) {
  const response = await fetch(path, { ...options, signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok && response.status !== 400) throw new Error(response.statusText);
  return response.json();
}

/** Changes made while one is on its way are merged, so that dragging a slider queues nothing. */
async function send(change) {
  Object.assign(unsent, change);
  changes++;
  if (isSending) return;
  isSending = true;
  while (Object.keys(unsent).length) {
    const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(unsent) };
    unsent = {};
    const reply = await fetchJson("control", request).catch(() => ({ error: "That change did not get through." }));
    $("refusal").textContent = reply.error ?? "";
    if (!reply.error) showReport(reply);
  }
  isSending = false;
  changes++;
}

async function refresh() {
  const changesBefore = changes;
  panel ??= new LookPanel(await fetchJson("operators"), send);
  const latest = await fetchJson("state");
  chart.show(latest.chart);
  if (isSending || changes !== changesBefore) return;
  state = latest;
  showReport(state);
  panel.show(state.look);
  showTransport();
}

const isStopped = () => state.paused || (state.status === "ended" && state.source.kind === "file");

function showTransport() {
  const { kind, duration_s } = state.source;
  $("pause").hidden = kind === "picture";
  $("pause").classList.toggle("is-paused", isStopped());
  $("pause").setAttribute("aria-label", isStopped() ? "Play" : "Pause");
  $("pause").title = `${isStopped() ? "Play" : "Pause"} (Space)`;
  $("seek").hidden = $("time").hidden = $("seek-keys").hidden = duration_s === null;
  if (duration_s === null) return;
  $("seek").max = duration_s;
  if (!$("seek").matches(":active") && performance.now() - soughtAt > SEEK_SETTLING_MS) $("seek").value = state.position_s;
  const decimals = duration_s < 60 ? 1 : 0;
  $("time").textContent = `${clock($("seek").valueAsNumber, decimals)} / ${clock(duration_s, decimals)}`;
  $("seek").setAttribute("aria-valuetext", $("time").textContent);
  fillTrack($("seek"));
}

function seekBy(seconds) {
  if (state.source.duration_s === null) return;
  $("seek").value = $("seek").valueAsNumber + seconds;
  soughtAt = performance.now();
  send({ position_s: Math.min($("seek").valueAsNumber, state.source.duration_s) });
  showTransport();
}

async function copyCommand() {
  let isCopied = true;
  try {
    await navigator.clipboard.writeText($("command").textContent);
  } catch {
    // A page on another machine's plain HTTP has no clipboard API.
    const copy = (event) => {
      event.clipboardData.setData("text/plain", $("command").textContent);
      event.preventDefault();
    };
    getSelection().selectAllChildren($("command"));
    document.addEventListener("copy", copy, { once: true });
    isCopied = document.execCommand("copy");
  }
  $("copy").textContent = isCopied ? "Copied" : "Selected";
  await sleep(1500);
  $("copy").textContent = "Copy";
}

const seekStep = () => Math.min(state.source.duration_s / 10, 5);
const press = (id) => () => $(id).getAttribute("aria-disabled") !== "true" && $(id).click();
const SHORTCUTS = {
  " ": press("pause"), k: press("pause"), w: press("compare"), s: press("snapshot"),
  l: press("cube"), c: press("copy"), r: press("reset"), f: press("fullscreen"),
  "[": () => panel.stepOperator(-1), "]": () => panel.stepOperator(1),
  "-": () => panel.stepExposure(-EXPOSURE_STEP), "+": () => panel.stepExposure(EXPOSURE_STEP),
  "=": () => panel.stepExposure(EXPOSURE_STEP),
  arrowleft: () => seekBy(-seekStep()), arrowright: () => seekBy(seekStep()),
};

document.addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  // Some keyboards reach [ and ] only through AltGr or Option.
  const isChord = event.metaKey || ((event.ctrlKey || event.altKey) && !(event.altKey && "[]".includes(key)));
  // Keys that mean something to the focused control are left to it.
  const takers = key === " " ? "button, [type=checkbox]" : key.startsWith("arrow") ? "input:not(#seek)" : ":not(*)";
  if (!state || isChord || event.defaultPrevented || event.target.matches(`select, [type=number], ${takers}`)) return;
  if (!Object.hasOwn(SHORTCUTS, key)) return;
  event.preventDefault();
  SHORTCUTS[key]();
});
$("pause").addEventListener("click", () => {
  if (!state) return;
  state.paused = !isStopped();
  send({ paused: state.paused });
  showTransport();
});
$("seek").addEventListener("input", () => seekBy(0));
$("cube").addEventListener("click", (event) => {
  const { refusal } = $("cube").dataset;
  if (!refusal) return;
  event.preventDefault();
  $("refusal").textContent = `No LUT. ${refusal}`;
});
$("copy").addEventListener("click", copyCommand);
$("fullscreen").hidden = !document.fullscreenEnabled;
$("fullscreen").addEventListener("click", () =>
  document.fullscreenElement ? document.exitFullscreen() : $("player").requestFullscreen(),
);
$("view").search = $("feed").search = location.search; // Other programs need the token too.

viewer.run();
for (;;) {
  viewer.isConnected = await refresh().then(
    () => true,
    (error) => {
      if (viewer.isConnected) console.warn(error);
      showStatus("offline");
      return false;
    },
  );
  await sleep(viewer.isConnected && !document.hidden ? REFRESH_MS : RETRY_MS);
}
