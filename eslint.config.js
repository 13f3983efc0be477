import js from "@eslint/js";
import globals from "globals";

const HTML_SINKS =
  "/^(innerHTML|outerHTML|insertAdjacentHTML|setHTMLUnsafe|createContextualFragment|srcdoc|write|writeln)$/";

export default [
  { ignores: ["rtservice/web/vendor/", ".venv/"] },
  js.configs.recommended,
  {
    files: ["rtservice/web/**/*.js"],
    languageOptions: { globals: { ...globals.browser, uPlot: "readonly" } },
    rules: {
      eqeqeq: ["error", "always", { null: "ignore" }],
      "max-lines": ["error", 250],
      "no-eval": "error",
      "no-implied-eval": "error",
      "no-restricted-globals": ["error", "alert", "confirm", "prompt", "name", "event", "open", "stop"],
      "no-restricted-syntax": [
        "error",
        {
          selector: `Identifier[name=${HTML_SINKS}], Literal[value=${HTML_SINKS}]`,
          message: "Names and markers come from outside: build nodes with el(), which keeps them text.",
        },
      ],
      "no-var": "error",
      "prefer-const": "error",
    },
  },
];
