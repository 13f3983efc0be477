// The address is #view, or #view/name for a unit or a wire.

export const linkTo = (view, name) => `#${view}/${encodeURIComponent(name)}`;

export function route() {
  const [view, name = ""] = location.hash.slice(1).split("/");
  try {
    return { view, name: decodeURIComponent(name) };
  } catch {
    return { view, name: "" };
  }
}
