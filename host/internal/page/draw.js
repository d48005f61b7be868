"use strict";
// Formatting and drawing. All text enters the page as text nodes, never as markup.

const DASH = "–";

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, className, ...children) => fill(document.createElement(tag), className ? { class: className } : {}, children);
const svg = (tag, attributes, ...children) => fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// replace leaves a node alone if it would not change, so that a selection in it lasts.
function replace(node, ...children) {
  const next = node.cloneNode();
  next.append(...children);
  if (!next.isEqualNode(node)) node.replaceChildren(...next.childNodes);
}

function scaled(n, step, units) {
  let i = 0;
  for (; n >= 999.5 && i < units.length - 1; i++) n /= step;
  return Number(n.toPrecision(3)) + units[i];
}
const count = (n) => scaled(n, 1000, ["", "k", "M", "G", "T"]);
const bytes = (n) => scaled(n, 1024, [" B", " KiB", " MiB", " GiB", " TiB"]);
const seconds = (n) => scaled(n * 1e6, 1000, [" µs", " ms", " s"]);
const percent = (n) => Number((n * 100).toFixed(1)) + "%";
const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

function span(s) {
  for (const [size, unit] of [[86400, "d"], [3600, "h"], [60, "min"]]) {
    if (s >= 2 * size) return `${Math.floor(s / size)} ${unit}`;
  }
  return `${Math.round(s)} s`;
}

function facts(pairs) {
  return pairs.map(([name, value, tone]) => html("div", "", html("dt", "", name), html("dd", tone, value)));
}

// roundUp returns the next of 1, 2, 5, 10, 20 and so on, for the top of an axis.
function roundUp(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return [1, 2, 5, 10].find((step) => step * power >= n) * power;
}

// plot draws the named fields of samples over time. The first is filled, a second
// is dashed, and null leaves a gap. With no top, the axis fits the data.
function plot(node, samples, fields, format, top) {
  const width = 300, height = 60;
  const end = samples.at(-1)?.time ?? 0;
  const shown = Math.max(30, end - (samples[0]?.time ?? 0));
  const highest = Math.max(0, ...samples.flatMap((s) => fields.map((f) => s[f] ?? 0)));
  top ??= highest && roundUp(highest);

  const paths = [svg("path", { class: "grid", d: `M0 0H${width}M0 ${height / 2}H${width}M0 ${height}H${width}` })];
  fields.forEach((field, i) => {
    const runs = [[]];
    for (const s of samples) {
      if (s[field] === null) runs.push([]);
      else runs.at(-1).push([width * (1 - (end - s.time) / shown), height * (1 - Math.min(s[field] / (top || 1), 1))]);
    }
    const drawn = runs.filter((run) => run.length);
    if (i === 0) {
      paths.push(svg("path", { class: "area", d: drawn.map((run) => `M${run[0][0]} ${height}L${run.join("L")}V${height}Z`).join("") }));
    }
    paths.push(svg("path", { class: i ? "second" : "first", d: drawn.map((run) => `M${run.join("L")}h0`).join("") }));
  });
  node.replaceChildren(
    svg("svg", { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", "aria-hidden": true }, ...paths),
    html("div", "axis", html("span", "", `last ${span(shown)}`), html("span", "", top ? `0 to ${format(top)}` : "")),
  );
}

const memberColor = (i) => `var(--c${i % 6})`;

function ring(node, members) {
  const circle = (attributes) => svg("circle", { cx: 50, cy: 50, r: 43, pathLength: 1, transform: "rotate(-90 50 50)", ...attributes });
  const arcs = [];
  let start = 0;
  members.forEach(({ share }, i) => {
    const gap = share < 1 ? Math.min(0.008, share / 4) : 0;
    const arc = circle({ "stroke-dasharray": `${share - gap} 2`, "stroke-dashoffset": -(start + gap / 2) });
    arc.style.stroke = memberColor(i);
    arcs.push(arc);
    start += share;
  });
  const up = members.filter((m) => m.state === "up").length;
  replace(node, ...arcs, svg("text", { x: 50, y: 52 }, `${up}/${members.length}`), svg("text", { x: 50, y: 64 }, "up"));
}

function hexDump(data) {
  const lines = [];
  for (let at = 0; at < data.length; at += 16) {
    lines.push([...data.subarray(at, at + 16)].map((b) => b.toString(16).padStart(2, "0")).join(" "));
  }
  return lines.join("\n");
}
