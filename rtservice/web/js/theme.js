const THEME_KEY = "rtservice-theme";
const prefersLight = matchMedia("(prefers-color-scheme: light)");
const colours = new Map();

/** A colour of css/theme.css, for drawing on a canvas. */
export function colour(name) {
  if (!colours.has(name)) {
    colours.set(name, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`));
  }
  return colours.get(name);
}

export function onTheme(listener, signal) {
  document.addEventListener("theme", listener, { signal });
}

export function startTheme(toggle) {
  toggle.onclick = () => {
    localStorage.setItem(THEME_KEY, document.documentElement.dataset.theme === "light" ? "dark" : "light");
    apply();
  };
  prefersLight.onchange = apply;
  apply();
}

function apply() {
  document.documentElement.dataset.theme =
    localStorage.getItem(THEME_KEY) ?? (prefersLight.matches ? "light" : "dark");
  colours.clear();
  document.dispatchEvent(new Event("theme"));
}
