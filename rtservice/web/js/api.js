const TOKEN_KEY = "rtservice-token";
const READ_MS = 6000;
const CHANGE_MS = 12000;
const NO_TOKEN = "This page has no token";
const WRONG_TOKEN = "This page's token is not that of the running service";

let refusedToken = null;

export const token = () => sessionStorage.getItem(TOKEN_KEY) ?? "";

/** Moves the token out of the address bar. True if there was one. */
export function takeToken() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given === null) return false;
  sessionStorage.setItem(TOKEN_KEY, given);
  history.replaceState(null, "", location.pathname);
  return true;
}

/** Why this page can change nothing, if that is so. */
export function tokenProblem() {
  if (!token()) return NO_TOKEN;
  return token() === refusedToken ? WRONG_TOKEN : "";
}

/** Each run has its own token, and a wrong one must come to light before the stop is needed. */
export async function checkToken() {
  refusedToken = null;
  await post("replay", {}).catch(() => {}); // It changes nothing, and a refused token is noted below.
}

/** Without credentials, reads get connections of their own, so that slow ones can never hold up a stop. */
export function get(route, query, signal) {
  const search = new URLSearchParams(Object.entries(query ?? {}).filter(([, value]) => value != null));
  return request(`${route}?${search}`, {
    credentials: "omit",
    signal: AbortSignal.any([signal, AbortSignal.timeout(READ_MS)].filter(Boolean)),
  });
}

export async function post(route, body, patience_ms = CHANGE_MS) {
  if (!token()) throw new Error(`${NO_TOKEN}.`);
  return request(route, {
    method: "POST",
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(patience_ms),
  });
}

async function request(path, options) {
  const sent = token();
  const headers = { authorization: `Bearer ${sent}`, "content-type": "application/json" };
  const response = await fetch(`/api/${path}`, { ...options, headers }).catch(() => {
    throw new Error("The service did not answer.");
  });
  if (response.status === 401) {
    refusedToken = sent;
    throw new Error(`${tokenProblem()}.`);
  }
  if (response.ok) return response.status === 204 ? null : response.json();
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.detail ?? `The service answered with error ${response.status}.`);
}
