// Users' text enters the page only as text nodes, never as markup.
"use strict";
const byId = (id) => document.getElementById(id);
const sweep = JSON.parse(byId("sweep").textContent);
const baseline = sweep.points[sweep.baseline];

function make(tag, attributes = {}, ...children) {
  const isDrawn = ["svg", "path", "line", "text"].includes(tag);
  const node = isDrawn
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function text(value, digits = 5) {
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value !== "number") return value ?? "";
  if (Math.abs(value) >= 1e4) return Math.round(value).toLocaleString("en");
  if (value && Math.abs(value) < 1e-4) return value.toExponential(2);
  return String(Number(value.toPrecision(digits)));
}

// Round ticks that enclose the values, and the map from a value to the picture.
function axis(values, from, to) {
  const finite = values.filter((value) => value !== null);
  let [low, high] = finite.length ? [Math.min(...finite), Math.max(...finite)] : [0, 1];
  if (high - low <= 1e-9 * Math.abs(high)) {
    const margin = Math.abs(high) / 10 || 1;
    [low, high] = [low - margin, high + margin];
  }
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((size) => size * power >= (high - low) / 7);
  const [first, last] = [Math.floor(low / step + 0.02), Math.ceil(high / step - 0.02)];
  const ticks = Array.from({ length: last - first + 1 }, (_, n) => (first + n) * step);
  return { ticks, at: (value) => from + ((to - from) * (value / step - first)) / (last - first) };
}

function figure(curves) {
  const { name, source, unit } = curves[0].curve;
  const title = `${name.replaceAll("_", " ")}: ${source}`;
  const x = axis(curves.flatMap(({ curve }) => curve.x), 54, 346);
  const y = axis(curves.flatMap(({ curve }) => curve.y), 180, 10);
  const label = (words, left, top, anchor) =>
    make("text", { x: left, y: top, "text-anchor": anchor }, words);
  const path = ({ curve, role }) => {
    const steps = curve.y.map((value, n) => {
      const pen = n && curve.y[n - 1] !== null ? "L" : "M";
      return value === null ? "" : `${pen}${x.at(curve.x[n]).toFixed(1)} ${y.at(value).toFixed(1)}`;
    });
    return make("path", { class: role, d: steps.join("") });
  };
  const picture = make(
    "svg",
    { viewBox: "0 0 360 220", role: "img", "aria-label": title },
    ...y.ticks.map((tick) => make("line", { x1: 54, x2: 346, y1: y.at(tick), y2: y.at(tick) })),
    ...y.ticks.map((tick) => label(text(tick), 49, y.at(tick) + 4, "end")),
    ...x.ticks.map((tick) => label(text(tick), x.at(tick), 197, "middle")),
    label(unit, 200, 214, "middle"),
    ...curves.map(path),
  );
  return make("figure", {}, make("figcaption", {}, title), picture);
}

function figures(point) {
  const panels = new Map();
  for (const [role, { curves }] of [["baseline", baseline], ["chosen", point]]) {
    for (const curve of curves) {
      const key = JSON.stringify([curve.name, curve.source]);
      panels.set(key, [...(panels.get(key) ?? []), { curve, role }]);
    }
  }
  return [...panels.values()].map(figure);
}

function comparison(point) {
  const first = sweep.results.length - point.intervals.length;
  const heads = ["result", "this point", "baseline", "difference"];
  if (point.intervals.some(([low]) => low !== null)) heads.push("95% interval");
  const rows = sweep.results.map((name, n) => {
    const [own, base] = [point.results[n], baseline.results[n]];
    const difference = typeof own === "number" && typeof base === "number" ? own - base : null;
    const [low, high] = point.intervals[n - first] ?? [null, null];
    const cells = [text(own), text(base), text(difference, 4)];
    cells.push(low === null ? "" : `${text(low, 3)} to ${text(high, 3)}`);
    const shown = cells.slice(0, heads.length - 1);
    return make("tr", {}, make("th", {}, name), ...shown.map((c) => make("td", { class: "number" }, c)));
  });
  return [make("tr", {}, ...heads.map((head) => make("th", {}, head))), ...rows];
}

const describe = (point) => sweep.keys.map((key, n) => `${key} = ${point.values[n]}`).join(", ");

function show(point, remark = "") {
  controls.forEach((control, n) => (control.value = point.values[n]));
  const failure = point.reason ? ` It has no result: ${point.reason}` : "";
  const words = `Blue: ${describe(point)}.${failure} Grey: the baseline, ${describe(baseline)}.`;
  byId("status").textContent = remark + words;
  byId("curves").replaceChildren(...figures(point));
  byId("comparison").replaceChildren(...comparison(point));
}

// A table of points need not hold every combination: keep the new value, and most of the others.
function choose(changed) {
  const agreement = (point) => controls.filter((c, n) => c.value === point.values[n]).length;
  const able = sweep.points.filter((point) => point.values[changed] === controls[changed].value);
  const best = able.reduce((a, b) => (agreement(b) > agreement(a) ? b : a));
  const isExact = agreement(best) === controls.length;
  show(best, isExact ? "" : "That combination was not run; this is the nearest. ");
}

const controls = sweep.keys.map((key, n) => {
  const values = [...new Set(sweep.points.map((point) => point.values[n]))];
  const control = make("select", {}, ...values.map((value) => make("option", { value }, value)));
  control.addEventListener("change", () => choose(n));
  byId("controls").append(make("label", {}, key, control));
  return control;
});
byId("explorer").hidden = false;
show(sweep.points[sweep.baseline + 1] ?? baseline);
