import { tokenProblem } from "../api.js";
import { byId, el, fill, say } from "../dom.js";
import { live, onState } from "../live.js";

export function startBanners() {
  onState((state) => {
    document.body.classList.toggle("stale", !state);
    say(byId("stale"), live.failed && staleText());
    say(
      byId("no-token"),
      tokenProblem() &&
        `${tokenProblem()}, so it cannot stop or arm stimulation, or change anything. Open the whole address that the service printed.`,
    );
    fill(byId("alarms"), state?.alarms ?? [], (alarms) =>
      alarms.map(({ level, text }) => el(`p.banner.${level}`, text)),
    );
  });
}

function staleText() {
  const since = live.heardAt ? ` since ${live.heardAt.toLocaleTimeString("en-GB")}` : "";
  return `Stale: no word from the service${since}. Stimulation may be armed. Check the service and the network; this page reconnects by itself.`;
}
