import { post } from "../api.js";
import { attempt } from "../dialog.js";
import { el } from "../dom.js";
import { clock, fixed, joined, sentence } from "../format.js";
import { control, panel, table } from "../widgets.js";

const JOURNAL_MS = 1000;
const SHOWN_EVENTS = 100;

/** Outlives the view, so that a half-written note survives a look elsewhere. */
const text = el("input", {
  type: "text",
  required: true,
  maxLength: 2000,
  ariaLabel: "Note",
  placeholder: "What happened?",
});

export function journalView(polls) {
  const notes = table("Time", "Note");
  const markers = table("Time", "Marker");
  const intervals = table("Start", "Interval", "Length", "Status");
  const add = control("Add note", null, polls.signal, ({ source }) => source && !source.ended);
  add.type = "submit";
  const form = el("form", text, add);
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (text.readOnly) return;
    text.readOnly = true;
    await attempt(async () => {
      await post("notes", { text: text.value });
      text.value = "";
    });
    text.readOnly = false;
  };
  const notePanel = panel(".notes", "Notes", form, notes.node);
  notePanel.caption.append("Stamped with the signal's time, and journalled");
  const markerPanel = panel("", "Latest markers", markers.node);
  const intervalPanel = panel("", "Latest intervals", intervals.node);

  polls.every(JOURNAL_MS, async (read) => {
    notes.show((await read("notes")).toReversed().map((note) => [clock(note.time_s), note.text]));
    const task = await read("events", { last: SHOWN_EVENTS });
    markerPanel.empty(!task.events.length && "The task has sent no marker yet.");
    markers.show(task.events.toReversed().map(markerRow));
    intervalPanel.empty(!task.intervals.length && "No interval has begun yet.");
    intervals.show(task.intervals.toReversed().map(intervalRow));
  });
  return { node: el("div.view.journal", notePanel.node, markerPanel.node, intervalPanel.node) };
}

function markerRow({ time_s, name, fields }) {
  return [
    clock(time_s, 2),
    joined(name, ...Object.entries(fields).map(([field, value]) => `${field} ${value}`)),
  ];
}

function intervalRow({ kind, trial, condition, start_s, end_s, status }) {
  return [
    clock(start_s, 1),
    joined(`${kind} ${trial}`, condition),
    fixed(end_s === null ? null : end_s - start_s, 1, "s"),
    ["open", "complete"].includes(status) ? sentence(status) : `Left out: ${status}`,
  ];
}
