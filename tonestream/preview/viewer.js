// The picture and its wipe. One picture is asked for at a time, so a slow browser skips frames instead of lagging.

const $ = (id) => document.getElementById(id);
const RETRY_MS = 1000;

export class Viewer {
  #after = null;
  #before = null;
  #share = 0.5;
  #interruption = new AbortController();
  #context = $("picture").getContext("2d", { alpha: false });
  isComparing = false;
  isConnected = true;

  constructor() {
    const wipe = $("wipe");
    const follow = (event) => {
      const box = wipe.getBoundingClientRect();
      this.#moveWipe((event.clientX - box.left) / box.width);
    };
    wipe.addEventListener("pointerdown", (event) => {
      wipe.setPointerCapture(event.pointerId);
      follow(event);
    });
    wipe.addEventListener("pointermove", (event) => wipe.hasPointerCapture(event.pointerId) && follow(event));
    $("divider").addEventListener("keydown", (event) => {
      const step = { ArrowLeft: -0.02, ArrowRight: 0.02, PageDown: -0.1, PageUp: 0.1, Home: -1, End: 1 }[event.key];
      if (!step) return;
      event.preventDefault();
      this.#moveWipe(this.#share + step);
    });
    $("compare").addEventListener("click", () => {
      this.isComparing = !this.isComparing;
      $("compare").setAttribute("aria-pressed", this.isComparing);
      wipe.hidden = !this.isComparing;
      this.#interruption.abort();
      this.#draw();
    });
    this.#moveWipe(0.5);
  }

  async run() {
    let seen = "";
    for (;;) {
      const interruption = (this.#interruption = new AbortController());
      try {
        if (!this.isConnected) throw new Error("not connected");
        const query = `seen=${seen}${this.isComparing ? "&before" : ""}`;
        const response = await fetch(`frame?${query}`, { signal: interruption.signal });
        if (!response.ok) throw new Error(response.statusText);
        if (response.status === 204) continue;
        await this.#show(await response.arrayBuffer(), Number(response.headers.get("X-First-Length")));
        seen = response.headers.get("X-Serial");
        if (document.hidden) await new Promise(requestAnimationFrame); // Waits until the tab is looked at.
      } catch {
        seen = "";
        if (!interruption.signal.aborted) await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      }
    }
  }

  async #show(body, firstLength) {
    const parts = [new Uint8Array(body, 0, firstLength), new Uint8Array(body, firstLength)];
    const decode = (bytes) => (bytes.length ? createImageBitmap(new Blob([bytes], { type: "image/jpeg" })) : null);
    const pictures = await Promise.all(parts.map(decode));
    this.#after?.close();
    this.#before?.close();
    [this.#after, this.#before] = pictures;
    this.#draw();
    $("picture").dataset.frames = Number($("picture").dataset.frames ?? 0) + 1;
  }

  #moveWipe(share) {
    this.#share = Math.min(Math.max(share, 0), 1);
    $("wipe").style.setProperty("--wipe", `${100 * this.#share}%`);
    $("divider").setAttribute("aria-valuenow", Math.round(100 * this.#share));
    $("before-tag").hidden = this.#share < 0.1;
    $("after-tag").hidden = this.#share > 0.9;
    this.#draw();
  }

  #draw() {
    if (!this.#after) return;
    const canvas = $("picture");
    const { width, height } = this.#after;
    if (canvas.width !== width || canvas.height !== height) {
      Object.assign(canvas, { width, height });
      $("stage").style.setProperty("--shape", width / height);
    }
    this.#context.drawImage(this.#after, 0, 0);
    const edge = Math.round(this.#share * width);
    if (this.isComparing && this.#before && edge) {
      this.#context.drawImage(this.#before, 0, 0, edge, height, 0, 0, edge, height);
    }
  }
}
