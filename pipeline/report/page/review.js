// A choice behind a slider, and a panorama to look around in. Without this, the pictures still show.
"use strict";

for (const view of document.querySelectorAll(".view")) {
  const over = view.querySelector(".over");
  const slider = view.querySelector("input");
  if (!slider) continue;
  const buttons = [...view.querySelectorAll("button")];
  const slide = () => view.style.setProperty("--split", `${slider.value}%`);
  const choose = (chosen) => {
    over.src = chosen.querySelector("img").src;
    view.querySelector(".chosen").textContent = chosen.title;
    for (const button of buttons) button.setAttribute("aria-pressed", button === chosen);
  };
  for (const button of buttons) button.addEventListener("click", () => choose(button));
  slider.addEventListener("input", slide);
  choose(buttons[0]);
  slide();
}

// In a plain canvas, since a remote desktop often has no WebGL.
function drawView(target, source, { heading, pitch, fov }) {
  const from = new Uint32Array(source.data.buffer);
  const to = new Uint32Array(target.data.buffer);
  const step = (2 * Math.tan(fov / 2)) / target.width;
  const [sine, cosine] = [Math.sin(pitch), Math.cos(pitch)];
  for (let row = 0, pixel = 0; row < target.height; row++) {
    const y = (target.height / 2 - row - 0.5) * step;
    const [up, ahead] = [y * cosine + sine, cosine - y * sine];
    for (let column = 0; column < target.width; column++) {
      const x = (column + 0.5 - target.width / 2) * step;
      const around = (heading + Math.atan2(x, ahead)) / (2 * Math.PI) + 0.5;
      const down = 0.5 - Math.atan2(up, Math.sqrt(x * x + ahead * ahead)) / Math.PI;
      const u = (around - Math.floor(around)) * source.width - 0.5 + source.width;
      const v = Math.min(Math.max(down * source.height - 0.5, 0), source.height - 1.001);
      const [left, right] = [(u | 0) % source.width, ((u | 0) + 1) % source.width];
      const upper = (v | 0) * source.width;
      const lower = upper + source.width;
      const above = blend(from[upper + left], from[upper + right], u % 1);
      to[pixel++] = blend(above, blend(from[lower + left], from[lower + right], u % 1), v % 1);
    }
  }
}

// Of two packed pixels, two channels at a time.
function blend(one, other, share) {
  const part = (share * 256) | 0;
  const even = ((one & 0xff00ff) * (256 - part) + (other & 0xff00ff) * part) >>> 8;
  const odd = ((one >>> 8) & 0xff00ff) * (256 - part) + ((other >>> 8) & 0xff00ff) * part;
  return (even & 0xff00ff) | (odd & 0xff00ff00);
}

function pixelsOf(image) {
  const canvas = document.createElement("canvas");
  [canvas.width, canvas.height] = [image.naturalWidth, image.naturalHeight];
  const context = canvas.getContext("2d");
  context.drawImage(image, 0, 0);
  return context.getImageData(0, 0, canvas.width, canvas.height);
}

function lookAround(figure) {
  const [image, canvas] = [figure.querySelector("img"), figure.querySelector("canvas")];
  const source = pixelsOf(image);
  const context = canvas.getContext("2d");
  const target = context.createImageData(canvas.width, canvas.height);
  const look = { heading: 0, pitch: 0, fov: 1.75 };
  let isDue = false;
  const draw = () => {
    isDue = false;
    drawView(target, source, look);
    context.putImageData(target, 0, 0);
  };
  const turn = (right, up) => {
    look.heading += right;
    look.pitch = Math.min(Math.max(look.pitch + up, -Math.PI / 2), Math.PI / 2);
    if (!isDue) requestAnimationFrame(draw);
    isDue = true;
  };
  let last = null;
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    last = event;
  });
  canvas.addEventListener("lostpointercapture", () => (last = null));
  canvas.addEventListener("pointermove", (event) => {
    if (!last) return;
    const radians = look.fov / canvas.clientWidth;
    turn((last.clientX - event.clientX) * radians, (event.clientY - last.clientY) * radians);
    last = event;
  });
  const arrows = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
  canvas.addEventListener("keydown", (event) => {
    if (!(event.key in arrows)) return;
    event.preventDefault();
    turn(...arrows[event.key].map((way) => (way * Math.PI) / 12));
  });
  [image.hidden, canvas.hidden] = [true, false];
  draw();
}

addEventListener("load", () => document.querySelectorAll(".panorama").forEach(lookAround));
