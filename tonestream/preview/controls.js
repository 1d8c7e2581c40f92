// Controls built from the operators' parameter declarations.

const $ = (id) => document.getElementById(id);
const SLIDER_STEPS = 200;

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Colours a slider's track from `origin`, a share of its length, to its thumb. */
export function fillTrack(slider, origin = 0) {
  const share = (slider.value - slider.min) / (slider.max - slider.min || 1);
  slider.style.setProperty("--from", `${100 * Math.min(origin, share)}%`);
  slider.style.setProperty("--to", `${100 * Math.max(origin, share)}%`);
}

/** How a slider's positions stand for values. A range of many octaves gets a curved scale. */
function scaleOf({ type, low, high, odd }) {
  if (type === "int") return { min: odd ? low | 1 : low, max: high, step: odd ? 2 : 1, toValue: Number, toPosition: Number };
  const rounded = (value) => Math.min(Math.max(Number(value.toPrecision(3)), low), high);
  const curved = (toValue, toShare) => ({
    min: 0,
    max: SLIDER_STEPS,
    step: 1,
    toValue: (position) => rounded(toValue(position / SLIDER_STEPS)),
    toPosition: (value) => SLIDER_STEPS * toShare(value),
  });
  if (low > 0 && high / low >= 15) {
    return curved((share) => low * (high / low) ** share, (value) => Math.log(value / low) / Math.log(high / low));
  }
  if (low === 0 && high >= 1000) return curved((share) => high * share ** 2, (value) => Math.sqrt(value / high));
  const step = 10 ** Math.floor(Math.log10((high - low) / 50));
  return { min: low, max: high, step, toValue: Number, toPosition: Number };
}

function numberInputs(declared, change) {
  const { type, low, high, odd } = declared;
  const box = element("input", { type: "number", step: "any" });
  box.addEventListener("change", () => {
    const typed = Number.isFinite(box.valueAsNumber) ? box.valueAsNumber : declared.default;
    const allowed = Math.min(Math.max(typed, low ?? -Infinity), high ?? Infinity);
    box.value = type === "int" ? (odd ? allowed | 1 : Math.round(allowed)) : allowed;
    change(box.valueAsNumber);
  });
  let shown = null;
  const showInBox = (value) => {
    if (value !== shown) box.value = shown = value; // Otherwise each refresh would wipe out what is being typed.
  };
  if (low === null || high === null) return { inputs: [box], show: showInBox };

  const { min, max, step, toValue, toPosition } = scaleOf(declared);
  const slider = element("input", { type: "range", min, max, step });
  box.setAttribute("aria-label", `${declared.name}, as a number`);
  slider.addEventListener("input", () => change(toValue(slider.value)));
  slider.addEventListener("dblclick", () => change(declared.default));
  const show = (value) => {
    showInBox(value);
    if (toValue(slider.value) !== value) slider.value = toPosition(value);
    slider.setAttribute("aria-valuetext", `${value} ${declared.unit}`);
    fillTrack(slider, (toPosition(declared.default) - min) / (max - min));
  };
  return { inputs: [box, slider], show };
}

function inputsFor(declared, change) {
  if (declared.type === "bool") {
    const tick = element("input", { type: "checkbox", onchange: () => change(tick.checked) });
    return { inputs: [tick], show: (value) => (tick.checked = value) };
  }
  if (declared.type !== "str") return numberInputs(declared, change);
  const menu = element("select", { onchange: () => change(menu.value) }, ...declared.choices.map((c) => new Option(c)));
  return { inputs: [menu], show: (value) => menu.value !== value && (menu.value = value) };
}

/** Fills a container with a control for each declaration, and returns a function that shows values in them. */
function build(container, declarations, change) {
  container.replaceChildren();
  const controls = declarations.map((declared) => {
    const { inputs, show } = inputsFor(declared, (value) => change(declared.name, value));
    const id = `${container.id}-${declared.name}`;
    inputs.at(-1).id = id;
    inputs.at(-1).setAttribute("aria-describedby", `${id}-help`);
    const unit = declared.name.endsWith(`_${declared.unit}`) ? "" : declared.unit;
    const label = element("label", { htmlFor: id }, declared.name, element("small", {}, unit));
    const help = element("p", { className: "hint", id: `${id}-help` }, declared.help);
    const row = container.appendChild(element("div", { className: "control" }, label, ...inputs, help));
    return (values) => {
      const value = values[declared.name] ?? declared.default;
      row.classList.toggle("is-changed", value !== declared.default);
      show(value);
    };
  });
  return (values) => controls.forEach((show) => show(values));
}

/** The operator menu and every slider. `send` gets each change, in the form that the server takes. */
export class LookPanel {
  #catalogue;
  #send;
  #look = null;
  #built = undefined;
  #shownOperator = null;
  #showCommon;
  #showSettings;
  #remembered = new Map(); // Each operator's settings, for when it is chosen again.

  constructor(catalogue, send) {
    this.#catalogue = catalogue;
    this.#send = send;
    $("operator").replaceChildren(...["auto", ...Object.keys(catalogue.operators)].map((n) => new Option(n, n)));
    $("operator").addEventListener("change", () => this.#choose($("operator").value));
    $("reset").addEventListener("click", () => {
      const defaults = Object.fromEntries(catalogue.common.map((declared) => [declared.name, declared.default]));
      this.#change({ ...defaults, operator: this.#look.operator, settings: {} });
    });
    this.#showCommon = build($("common"), catalogue.common, (name, value) => this.#change({ [name]: value }));
  }

  show(look) {
    this.#look = look;
    const name = look.operator === "auto" ? look.automatic : look.operator;
    const operator = this.#catalogue.operators[name];
    if (name !== this.#built) {
      this.#built = name;
      $("summary").textContent = operator?.summary ?? "Chosen when the first frame arrives";
      $("after-tag").textContent = `After: ${name}`;
      this.#showSettings = build($("parameters"), operator?.parameters ?? [], (key, value) =>
        this.#change({ operator: name, settings: { ...this.#look.settings, [key]: value } }),
      );
    }
    const automatic = look.automatic ? `auto (${look.automatic})` : "auto";
    if ($("operator").options[0].text !== automatic) $("operator").options[0].text = automatic;
    if (look.operator !== this.#shownOperator) $("operator").value = this.#shownOperator = look.operator;
    this.#remembered.set(look.operator, look.operator === "auto" ? {} : look.settings);
    this.#showSettings(look.settings);
    this.#showCommon(look);
    const isDefault = !document.querySelector(".control.is-changed");
    $("reset").setAttribute("aria-disabled", isDefault);
  }

  stepOperator(by) {
    const { options, selectedIndex } = $("operator");
    this.#choose(options[(selectedIndex + by + options.length) % options.length].value);
  }

  stepExposure(stops) {
    const { low, high } = this.#catalogue.common.find(({ name }) => name === "exposure");
    this.#change({ exposure: Math.min(Math.max(Number((this.#look.exposure + stops).toFixed(2)), low), high) });
  }

  #choose(operator) {
    this.#change({ operator, settings: this.#remembered.get(operator) ?? {} });
  }

  #change(change) {
    this.#send(change);
    this.show({ ...this.#look, ...change });
  }
}
