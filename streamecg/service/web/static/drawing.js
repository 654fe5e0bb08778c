export const INK = "#16181d";
export const QUIET = "#5a6170";
export const LABEL_COLOURS = { N: QUIET, S: "#1a56a8", V: "#b3261e", Q: "#6b4f9e" };

// A cleared context whose units are CSS pixels, sharp on any screen.
export function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.lineJoin = "round";
  return { pen, width, height };
}

export function text(pen, words, x, y, { colour = QUIET, align = "left", bold = false, size = 12 } = {}) {
  Object.assign(pen, { fillStyle: colour, textAlign: align, font: `${bold ? 700 : 400} ${size}px system-ui, sans-serif` });
  pen.fillText(words, x, y);
}

// The line breaks where a value is null.
export function line(pen, values, x, y, { colour = INK, thickness = 1.3, dash = [] } = {}) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: thickness });
  pen.setLineDash(dash);
  pen.beginPath();
  values.forEach((value, at) => {
    if (value === null) return;
    if (!at || values[at - 1] === null) pen.moveTo(x(at), y(value));
    else pen.lineTo(x(at), y(value));
  });
  pen.stroke();
  pen.setLineDash([]);
}

export function extent(...series) {
  const values = series.flat().filter((value) => value !== null && value !== undefined);
  return values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [0, 0]);
}
