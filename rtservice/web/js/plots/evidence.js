import { largest, plot, WHOLE_STEPS } from "./plot.js";

const POWERS = new Map([
  [-2, "0.01"],
  [0, "1"],
  [3, "10³"],
  [10, "10¹⁰"],
  [30, "10³⁰"],
  [100, "10¹⁰⁰"],
]);

/** Evidence spans a hundred powers of ten, and the first few matter most. */
const height = (log_evidence) => Math.asinh(log_evidence / Math.LN10 / 2);

const LABELS = new Map([...POWERS].map(([power, label]) => [height(power * Math.LN10), label]));

export function evidencePlot(signal) {
  const { node, show } = plot(signal, {
    x: { label: "Trials", incrs: WHOLE_STEPS },
    y: {
      label: "E-value",
      splits: ({ scales: { y } }) => [...LABELS.keys()].filter((place) => place >= y.min && place <= y.max),
      values: (_, splits) => splits.map((place) => LABELS.get(place)),
    },
  });
  return {
    node,
    show({ confirmed, others, log_threshold }) {
      const curves = (rows) => rows.map((row) => [0, ...row.log_evidence.map(height)]);
      const [strong, weak] = [curves(confirmed), curves(others)];
      const all = [...strong, ...weak];
      const trials = largest(
        all.map((curve) => curve.length - 1),
        5,
      );
      const xs = Array.from({ length: trials + 1 }, (_, trial) => trial);
      const threshold = height(log_threshold);
      show({
        x: [0, trials],
        y: [
          -1.3,
          1.08 *
            largest(
              all.map((curve) => largest(curve)),
              2.2 * threshold,
            ),
        ],
        draw(pen) {
          for (const curve of weak) pen.line(xs, curve, { stroke: "faint", alpha: 0.7 });
          for (const curve of strong) pen.line(xs, curve, { stroke: "accent", width: 1.75 });
          pen.line([0, trials], [threshold, threshold], { stroke: "second", width: 1.5, dash: [5, 4] });
        },
      });
    },
  };
}
