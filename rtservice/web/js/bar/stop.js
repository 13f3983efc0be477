import { post } from "../api.js";
import { closeDialog, toast } from "../dialog.js";
import { byId, say } from "../dom.js";
import { live, onState } from "../live.js";

const PATIENCE_MS = 3000;
const BY_HAND = "Switch the stimulator off by hand.";

let attempts = 0;
let wasDisarmed = false;

export function startStop() {
  byId("stop").onclick = stop;
  addEventListener("keydown", (event) => event.key === "Escape" && !event.repeat && stop(), {
    capture: true,
  });
  onState((state) => {
    const disarmed = state?.stimulation.armed === false;
    if (wasDisarmed && !disarmed) toast(""); // "Stopped" must not outlive its truth.
    wasDisarmed = disarmed;
    byId("stop").classList.toggle("idle", state?.stimulation.configured === false);
    if (disarmed) say(byId("stop-failed"), "");
  });
}

/** It is sent whatever the page believes the state to be. */
async function stop() {
  const attempt = ++attempts;
  const answer = post("stimulation/stop", {}, PATIENCE_MS);
  closeDialog();
  if (live.state?.stimulation.configured !== false) toast("Stopping…");
  let failure = "";
  try {
    const { armed, configured } = await answer;
    if (armed) failure = `The stop was received, but is not confirmed. ${BY_HAND}`;
    else if (configured) toast("Stimulation is stopped.");
  } catch (error) {
    failure = `The stop did not get through. ${error.message} ${BY_HAND}`;
  }
  if (attempt !== attempts) return;
  say(byId("stop-failed"), failure);
  if (failure) toast(wasDisarmed ? failure : ""); // The banner goes as soon as the service says "disarmed".
}
