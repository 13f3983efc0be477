import { el } from "../dom.js";
import { onTheme } from "../theme.js";
import { Pen } from "./pen.js";

const SECTORS = 18;
const TURN = 2 * Math.PI;
const [SIDE_MARGIN_PX, END_MARGIN_PX] = [40, 20];

const arc = (from, to, steps) =>
  Array.from({ length: steps + 1 }, (_, step) => from + ((to - from) * step) / steps);

/** The peak is at the top, and phase runs clockwise. */
const points = (angles, radii) =>
  [Math.sin, Math.cos].map((part) => angles.map((angle, index) => (radii[index] ?? radii) * part(angle)));

export function meanDirection(phases_rad) {
  const [sin, cos] = [Math.sin, Math.cos].map(
    (part) => phases_rad.reduce((sum, phase) => sum + part(phase), 0) / phases_rad.length,
  );
  return { mean_rad: Math.atan2(sin, cos), length: Math.hypot(sin, cos) };
}

/** A rose of the phases hit, in which a sector's area is its count: shams filled, and pulses in outline. */
export function polarPlot(signal) {
  const canvas = el("canvas");
  const node = el("div.plot", { role: "img", ariaLabel: "Phases hit" }, canvas);
  let shown = { shams_rad: [], pulses_rad: [], targets_rad: [] };

  function draw() {
    const [width, height] = [node.clientWidth, node.clientHeight].map((length) => length * devicePixelRatio);
    Object.assign(canvas, { width, height });
    const radius =
      devicePixelRatio *
      Math.min(node.clientWidth / 2 - SIDE_MARGIN_PX, node.clientHeight / 2 - END_MARGIN_PX);
    const pen = new Pen(
      canvas.getContext("2d"),
      (x) => width / 2 + radius * x,
      (y) => height / 2 - radius * y,
    );
    for (const ring of [0.5, 1]) pen.line(...points(arc(0, TURN, 72), ring), { stroke: "line" });
    for (const angle of [0, TURN / 4]) pen.line(...points([angle, angle], [-1, 1]), { stroke: "line" });
    pen.text("0° peak", 0, 1.03, { align: "center", baseline: "bottom" });
    pen.text("180° trough", 0, -1.05, { align: "center", baseline: "top" });
    pen.text("90°", 1.06, 0);
    pen.text("−90°", -1.06, 0, { align: "right" });
    const [shams, pulses] = [shown.shams_rad, shown.pulses_rad].map(counted);
    const most = Math.max(1, ...shams, ...pulses);
    pen.polygon(...rose(shams, most), { fill: "accent", alpha: 0.75 });
    pen.line(...rose(pulses, most), { stroke: "second", width: 1.75 });
    for (const angle of shown.targets_rad)
      pen.line(...points([angle, angle], [0, 1]), { stroke: "text", width: 1.5, dash: [3, 3] });
  }

  const resizes = new ResizeObserver(draw);
  resizes.observe(node);
  signal.addEventListener("abort", () => resizes.disconnect());
  onTheme(draw, signal);
  return {
    node,
    show(next) {
      shown = next;
      draw();
    },
  };
}

function counted(phases_rad) {
  const counts = Array(SECTORS).fill(0);
  for (const phase of phases_rad)
    counts[((Math.round((phase / TURN) * SECTORS) % SECTORS) + SECTORS) % SECTORS]++;
  return counts;
}

function rose(counts, most) {
  const edges = counts.flatMap((count, sector) =>
    arc(sector - 0.5, sector + 0.5, 3).map((place) => [(place / SECTORS) * TURN, Math.sqrt(count / most)]),
  );
  edges.push(edges[0]);
  return points(
    edges.map(([angle]) => angle),
    edges.map(([, radius]) => radius),
  );
}
