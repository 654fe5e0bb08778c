// Colours, lines, text and scales, for any canvas.
const style = getComputedStyle(document.documentElement);

// `name` is a variable of colours.css, without its dashes.
export const colourOf = (name, opacity = 1) =>
  style.getPropertyValue(`--${name}`) + Math.round(255 * opacity).toString(16).padStart(2, "0");
export const [INK, QUIET, WHITE] = ["ink", "quiet", "white"].map((name) => colourOf(name));
export const PICKED = colourOf("ink", 0.11);
const UNCLEAR = colourOf("technical");
export const LABEL_COLOURS = { N: QUIET, S: colourOf("supraventricular"), V: colourOf("ventricular"), Q: UNCLEAR, X: UNCLEAR };

// A cleared context whose units are CSS pixels, sharp on any screen.
export function prepare(canvas, wantedHeight) {
  if (wantedHeight !== undefined) canvas.style.height = `${Math.round(wantedHeight)}px`;
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.lineJoin = "round";
  return { pen, width, height };
}

// Calls `draw` with the seconds since its last call, at most every `leastMs`, until `signal` aborts.
export function animate(draw, signal, leastMs = 0) {
  let last = performance.now();
  const frame = (now) => {
    if (signal.aborted) return;
    requestAnimationFrame(frame); // first, so that one failed drawing cannot freeze the trace
    if (now - last < leastMs) return;
    draw((now - last) / 1000);
    last = now;
  };
  requestAnimationFrame(frame);
}

export function text(pen, words, x, y, { colour = QUIET, align = "left", bold = false, size = 12 } = {}) {
  Object.assign(pen, { fillStyle: colour, textAlign: align, font: `${bold ? 700 : 400} ${size}px system-ui, sans-serif` });
  pen.fillText(words, x, y);
}

// The line breaks where a value is null.
export function line(pen, values, x, y, { colour = INK, thickness = 1.2, dash = [], opacity = 1 } = {}) {
  pen.save();
  Object.assign(pen, { strokeStyle: colour, lineWidth: thickness, globalAlpha: opacity });
  pen.setLineDash(dash);
  pen.beginPath();
  values.forEach((value, at) => {
    if (value === null) return;
    if (!at || values[at - 1] === null) pen.moveTo(x(at), y(value));
    else pen.lineTo(x(at), y(value));
  });
  pen.stroke();
  pen.restore();
}

export function extent(...series) {
  const values = series.flat().filter((value) => value !== null && value !== undefined);
  return values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [0, 0]);
}

export function quantile(values, share) {
  const known = Float64Array.from(values.filter((value) => value !== null)).sort();
  return known[Math.floor(share * known.length)];
}

// The gain, in pixels per unit, that makes a range `pixels` tall, and the range's middle value.
export const scaleOf = ([low, high], pixels) => ({ gain: pixels / (high - low || 1), centre: (low + high) / 2 });

// Each curve is a list of values with its style, and spans the canvas.
export function drawCurves(canvas, range, curves) {
  const { pen, width, height } = prepare(canvas);
  const { gain, centre } = scaleOf(range, 0.9 * height);
  const y = (value) => height / 2 - gain * (value - centre);
  for (const [values, look] of curves) line(pen, values, (at) => (at * width) / (values.length - 1), y, look);
  return pen;
}
