import { el, fill, setText } from "../dom.js";
import { fixed, joined } from "../format.js";
import { Pen } from "../plots/pen.js";
import { largest } from "../plots/plot.js";
import { linkTo } from "../route.js";
import { onTheme } from "../theme.js";

const [WIDTH, HEIGHT, SCALE_HEIGHT, RATIO] = [160, 120, 20, 2];
const STEP_UV = 50;
const INKS = ["accent", "second", "third", "good"];

/** A card for each wire. Only those in sight are painted, which keeps hundreds of wires cheap. */
export function wireGrid(signal) {
  const node = el("div.scroll");
  const cards = new Map();
  const inSight = new Set();
  const sight = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) {
      const card = cards.get(target.value);
      inSight[isIntersecting ? "add" : "delete"](card);
      if (isIntersecting) paint(card);
    }
  });
  signal.addEventListener("abort", () => sight.disconnect());
  onTheme(() => inSight.forEach(paint), signal);

  function newCard({ name }) {
    const card = {
      canvas: el("canvas", { width: WIDTH, height: HEIGHT + SCALE_HEIGHT }),
      noise: el("span"),
      rate: el("span"),
      units: [],
    };
    const onclick = () => (location.hash = linkTo("wires", name));
    card.node = el(
      "button.wire",
      { type: "button", value: name, title: name, onclick },
      el("b", name),
      card.canvas,
      card.noise,
      card.rate,
    );
    cards.set(name, card);
    sight.observe(card.node);
    return card.node;
  }

  function show(wires, units) {
    fill(
      node,
      wires.map(({ name }) => name),
      () =>
        [...Map.groupBy(wires, ({ bundle }) => bundle)].map(([bundle, members]) =>
          el(
            "section.bundle",
            el("h3.soft", joined(bundle, members[0].region)),
            el("div.wire-row", members.map(newCard)),
          ),
        ),
    );
    const unitsByWire = Map.groupBy(units, ({ channel }) => channel);
    for (const wire of wires) {
      const card = cards.get(wire.name);
      card.units = (unitsByWire.get(wire.name) ?? []).filter(({ waveform_uv }) => waveform_uv.length);
      card.node.classList.toggle("off", wire.dead || wire.excluded);
      setText(card.noise, fixed(wire.noise_uv, 1, "µV"));
      setText(card.rate, wire.excluded ? "excluded" : wire.dead ? "dead" : fixed(wire.rate_hz, 1, "Hz"));
    }
    inSight.forEach(paint);
  }

  function mark(chosen) {
    for (const [name, card] of cards) card.node.ariaPressed = String(name === chosen);
  }

  return { node, show, mark };
}

function paint({ canvas, units }) {
  const context = canvas.getContext("2d");
  context.clearRect(0, 0, canvas.width, canvas.height);
  const peak_uv = largest(
    units.flatMap(({ waveform_uv }) => waveform_uv.map(Math.abs)),
    1,
  );
  const height_uv = STEP_UV * Math.ceil(peak_uv / STEP_UV);
  const pen = new Pen(
    context,
    (x) => x * WIDTH,
    (uv) => (HEIGHT / 2) * (1 - (0.96 * uv) / height_uv),
    RATIO,
  );
  pen.line([0, 1], [0, 0], { stroke: "line" });
  if (units.length) pen.text(`±${height_uv} µV`, 1, -height_uv, { align: "right", baseline: "top", size: 9 });
  let inked = 0;
  for (const { waveform_uv, sorted, grade } of units) {
    const xs = waveform_uv.map((_, sample) => sample / (waveform_uv.length - 1));
    const style =
      sorted && grade !== "noise" ? { stroke: INKS[inked++ % INKS.length], width: 1.5 } : { stroke: "faint" };
    pen.line(xs, waveform_uv, style);
  }
}
