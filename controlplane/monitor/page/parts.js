// Elements and numbers. All text reaches the page through `fill`, as text nodes and never as markup.

/** Shows the characters that would hide or reorder text, since peers choose some of it. */
const visible = (text) =>
  String(text).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (it) => `\\u{${it.codePointAt(0).toString(16)}}`);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children.flat(Infinity)) element.append(child instanceof Node ? child : visible(child ?? ""));
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** SVG text of at most `room` characters, with the whole as its tooltip. */
export function label(x, y, style, text, room = Infinity) {
  const characters = [...visible(text)];
  if (characters.length <= room) return svg("text", { x, y, class: style }, text);
  return svg("text", { x, y, class: style }, `${characters.slice(0, room - 1).join("")}…`, svg("title", {}, text));
}

export const entries = (map) => Object.entries(map ?? {});

export const count = (number) => Math.round(number).toLocaleString("en");

export const perSecond = (rate) =>
  rate === null ? "" : `${rate > 0 && rate < 10 ? rate.toFixed(1) : count(rate)} /s`;

export function time(nanos) {
  const [scale, unit] = [[1e9, "s"], [1e6, "ms"], [1e3, "µs"]].find(([it]) => nanos >= it * 0.9995) ?? [1, "ns"];
  return `${Number((nanos / scale).toPrecision(3))} ${unit}`;
}

export const omitted = (all, most) =>
  all.length > most ? [html("p", { class: "dim" }, `${count(all.length - most)} more are in \`taktgate status\`.`)] : [];

export function table(headings, rows, most = 50) {
  if (rows.length === 0) return [];
  const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  return [html("table", {}, row("th", headings), rows.slice(0, most).map((it) => row("td", it))), ...omitted(rows, most)];
}
