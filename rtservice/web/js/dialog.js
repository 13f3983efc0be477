import { button, byId, el, say, setText } from "./dom.js";
import { sentence } from "./format.js";

const TOAST_MS = 5000;

let backdrop = null;
let opener = null;
let toastTimer;

export function toast(text) {
  say(byId("toast"), text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(say, TOAST_MS, byId("toast"), "");
}

/** For a change that needs no confirmation: says so if it fails. */
export async function attempt(change) {
  try {
    await change();
  } catch (error) {
    toast(`Not done. ${sentence(error.message)}`);
  }
}

/** Asks before running `act`, and stays open with the reason if that fails. Not modal: stop must stay in reach. */
export function ask({ title, content, verb, act }) {
  closeDialog();
  toast("");
  const refusal = el("p.refusal", { role: "alert" });
  const cancel = button("Cancel", closeDialog);
  const submit = el("button.primary", verb);
  const form = el(
    "form.dialog",
    { role: "dialog", ariaLabel: title },
    el("h2", title),
    ...content,
    refusal,
    el("div.actions", cancel, submit),
  );
  form.onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = cancel.disabled = true;
    setText(refusal, "");
    try {
      await act();
      if (form.isConnected) closeDialog();
    } catch (error) {
      setText(refusal, sentence(error.message));
      if (!form.isConnected) toast(sentence(error.message));
    }
    submit.disabled = cancel.disabled = false;
  };
  opener = document.activeElement;
  backdrop = el("div.backdrop", form);
  byId("stage").append(backdrop);
  document.querySelector("main").inert = true;
  (form.querySelector("input") ?? cancel).focus({ preventScroll: true });
}

export function closeDialog() {
  if (!backdrop) return;
  backdrop.remove();
  backdrop = null;
  document.querySelector("main").inert = false;
  opener?.focus();
}
