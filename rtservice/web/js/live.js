import { checkToken, token } from "./api.js";

const STALE_MS = 1500;
const GIVE_UP_MS = 6000;
const RETRY_MS = 1000;
const CHECK_MS = 250;

/** `state` is null whenever it cannot be trusted, so that nothing can draw an old state as the present. */
export const live = { state: null, heardAt: null, failed: false };

const listeners = new Set();
let socket = null;
let quietSince_ms = 0;

export function onState(listener, signal) {
  listeners.add(listener);
  signal?.addEventListener("abort", () => listeners.delete(listener));
  listener(live.state);
}

export function connect() {
  open();
  setInterval(watch, CHECK_MS);
}

function publish(state) {
  live.state = state;
  live.failed = !state;
  if (state) live.heardAt = new Date();
  for (const listener of listeners) listener(state);
}

function open() {
  const scheme = location.protocol === "https:" ? "wss" : "ws";
  socket = new WebSocket(`${scheme}://${location.host}/api/live?token=${encodeURIComponent(token())}`);
  quietSince_ms = performance.now();
  socket.onopen = checkToken;
  socket.onclose = drop;
  socket.onmessage = ({ data }) => {
    quietSince_ms = performance.now();
    publish(JSON.parse(data));
  };
}

function drop() {
  socket.onopen = socket.onclose = socket.onmessage = null;
  socket.close();
  socket = null;
  setTimeout(open, RETRY_MS);
  publish(null);
}

/** A pulled cable or a frozen service closes nothing: it only falls silent. */
function watch() {
  const quiet_ms = performance.now() - quietSince_ms;
  if (socket && quiet_ms > GIVE_UP_MS) drop();
  else if (quiet_ms > STALE_MS) publish(null);
}
