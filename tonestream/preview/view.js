// The picture alone. Unlike an image of the MJPEG feed, it never lags, and it returns after a restart.

const RETRY_MS = 1000;
const canvas = document.getElementById("picture");
const context = canvas.getContext("2d", { alpha: false });

async function run() {
  let seen = "";
  for (;;) {
    try {
      const response = await fetch(`frame?seen=${seen}`);
      if (!response.ok) throw new Error(response.statusText);
      if (response.status === 204) continue;
      const picture = await createImageBitmap(await response.blob());
      const { width, height } = picture;
      if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
      context.drawImage(picture, 0, 0);
      picture.close();
      canvas.dataset.serial = seen = response.headers.get("X-Serial");
    } catch {
      seen = "";
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

run();
