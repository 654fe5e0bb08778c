// Text only ever enters the page as text nodes, so a stream's name cannot become markup.
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const find = (selector) => document.querySelector(selector);

// Leaves unchanged text alone, so that screen readers and selections are not disturbed.
export function write(node, text) {
  if (node.textContent !== String(text)) node.textContent = text;
}

export function fill(node, children) {
  const text = children.map((child) => child.textContent).join("");
  if (node.textContent !== text) node.replaceChildren(...children);
}

export function clock(seconds) {
  const whole = Math.floor(Math.abs(seconds));
  const two = (value) => String(value).padStart(2, "0");
  return `${seconds <= -1 ? "-" : ""}${Math.floor(whole / 3600)}:${two(Math.floor(whole / 60) % 60)}:${two(whole % 60)}`;
}
