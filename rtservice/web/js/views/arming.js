import { get, post } from "../api.js";
import { ask } from "../dialog.js";
import { el } from "../dom.js";
import { sentence } from "../format.js";
import { live } from "../live.js";
import { facts } from "../widgets.js";

const UNITS = {
  uc_cm2: "µC/cm²",
  mm2: "mm²",
  ua: "µA",
  us: "µs",
  ms: "ms",
  nc: "nC",
  hz: "Hz",
  deg: "°",
  s: "s",
};

/** Shows every setting that the fingerprint stands for, and sends back that same fingerprint. */
export async function askToArm() {
  const { subject, source } = live.state;
  const { settings, fingerprint } = await get("stimulation");
  const { rules, limits, pulse, sham, ...output } = settings;
  const sections = [
    ...rules.map(({ name, ...rule }) => [`Rule: ${name}`, rule]),
    ["Limits", limits],
    ["Pulse", pulse],
    ["Sham", sham ?? { trials: "none" }],
    ["Output and timing", output],
  ];
  const operator = el("input", {
    type: "text",
    required: true,
    maxLength: 200,
    pattern: ".*\\S.*",
    autocomplete: "off",
  });
  const agreed = el("input", { type: "checkbox", required: true });
  ask({
    title: `Arm stimulation for subject “${subject || "unnamed"}” (${source.kind})?`,
    content: [
      el(
        "div.scroll",
        el(
          "div.terms",
          sections.map(([title, values]) => el("section", el("h3", title), facts(described(values)))),
        ),
      ),
      el(
        "div.toolbar",
        el("label", "Operator", operator),
        el("label", agreed, "These rules and limits are the approved ones for this subject"),
      ),
    ],
    verb: "Arm",
    act: () => post("stimulation/arm", { operator: operator.value, fingerprint }),
  });
}

/** Settings carry their units in their names. */
function described(values) {
  return Object.entries(values)
    .filter(([, value]) => value !== null && value.length !== 0)
    .map(([name, value]) => {
      const suffix = Object.keys(UNITS).find((suffix) => name.endsWith(`_${suffix}`));
      const label = sentence((suffix ? name.slice(0, -suffix.length - 1) : name).replaceAll("_", " "));
      return [label, suffix ? `${value} ${UNITS[suffix]}` : worded(value)];
    });
}

function worded(value) {
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (Array.isArray(value)) return value.map(worded).join("; ");
  return typeof value === "object"
    ? described(value)
        .map((pair) => pair.join(" "))
        .join(", ")
    : String(value);
}
