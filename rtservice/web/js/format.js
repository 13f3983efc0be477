export const UNKNOWN = "–";

export const fixed = (value, digits, unit = "") =>
  value == null ? UNKNOWN : `${value.toFixed(digits)} ${unit}`.trim();

export const whole = (value) => Math.round(value).toLocaleString("en-US");

export const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const joined = (...parts) => parts.filter(Boolean).join(" · ");

export const degrees = (rad) => (Math.atan2(Math.sin(rad), Math.cos(rad)) * 180) / Math.PI;

export function clock(time_s, digits = 0) {
  if (time_s < 0) return `−${clock(-time_s, digits)}`;
  const text = new Date(time_s * 1000).toISOString().slice(14, digits ? 20 + digits : 19);
  return time_s < 3600 ? text : `${Math.floor(time_s / 3600)}:${text}`;
}

export function duration(time_s) {
  if (time_s < 7200) return `${Math.floor(time_s / 60)} min`;
  return time_s < 72 * 3600 ? `${Math.floor(time_s / 3600)} h` : `${Math.floor(time_s / 86400)} days`;
}

export function pValue(p) {
  if (p == null) return UNKNOWN;
  return p < 0.001 ? "< 0.001" : p.toFixed(3);
}
