// A plain textarea with transparent text, over a copy that carries the colours and the mark of a mistake.

import { h } from "../parts/dom.js";

const MAX_COLOURED_CHARACTERS = 20_000;
const KEYWORDS = new Set(
  `prefix pull define entity is from where as sort by asc desc limit offset and or xor not between in
   containsany containsall true false null`.split(/\s+/),
);
const TOKEN =
  /\/\/.*|"(?:\\.|[^"\\])*"?|'(?:\\.|[^'\\])*'?|`[^`]*`?|\d+(?:\.\d+)?(?:(?:ms|min|mi|km|[smhd])\b)?|\$?[\p{L}\p{N}_]+|\s+|[^]/gu;

function kindOf(token, previous) {
  if (token.startsWith("//")) return "comment";
  if (/^["']/.test(token)) return "string";
  if (/^[\d$]/.test(token)) return "literal";
  return previous !== "." && KEYWORDS.has(token.toLowerCase()) ? "keyword" : null;
}

/** `wrongAt` is an index into the line, or -1. Past its end, the mark is on a blank. */
function paintLine(line, wrongAt) {
  let previous;
  const tokens = [...line.matchAll(TOKEN)].map(({ 0: token, index }) => {
    const kind = kindOf(token, previous);
    previous = token;
    if (index <= wrongAt && wrongAt < index + token.length) return h("mark", null, token);
    return kind ? h("span", { class: kind }, token) : token;
  });
  return [tokens, wrongAt >= line.length && h("mark", null, " ")];
}

export function queryEditor(problemId) {
  const copy = h("div", { class: "copy", "aria-hidden": "true" });
  const input = h("textarea", {
    "aria-label": "Query",
    "aria-describedby": problemId,
    spellcheck: "false",
    autocapitalize: "off",
    autocorrect: "off",
    oninput: () => paint(),
  });

  function paint(wrongRow = -1, wrongAt = -1) {
    const text = input.value;
    const lines = text.split("\n");
    const row = (line, index) =>
      h("div", { class: index === wrongRow && "wrong" }, paintLine(line, index === wrongRow ? wrongAt : -1));
    input.ariaInvalid = wrongRow < 0 ? null : "true";
    copy.replaceChildren(...(text.length > MAX_COLOURED_CHARACTERS ? [`${text}\n`] : lines.map(row)));
  }

  return {
    element: h("div", { class: "editor" }, h("div", { class: "sheet" }, copy, input)),
    text: () => input.value,
    unmark: () => paint(),
    setText(text) {
      input.value = text.trimEnd();
      paint();
    },
    /** Both count from 1, and a column counts code points, where a string's index counts UTF-16 units. */
    mark(line, column) {
      const lines = input.value.split("\n");
      const row = Math.min(line, lines.length) - 1;
      const at = [...lines[row]].slice(0, column - 1).join("").length;
      const caret = lines.slice(0, row).reduce((sum, each) => sum + each.length + 1, at);
      paint(row, at);
      input.focus();
      input.setSelectionRange(caret, caret);
      copy.querySelector("mark")?.scrollIntoView({ block: "nearest" });
    },
  };
}
