// Writing a query, and running or explaining it.

import { Problem, get, isObject, parseExactly, post } from "../api.js";
import { h, patch } from "../parts/dom.js";
import { ageTerms, clipped, duration, money } from "../parts/format.js";
import { card, empty, heading, muted } from "../parts/widgets.js";
import { answerView } from "../query/answer.js";
import { queryEditor } from "../query/editor.js";
import { explanationView } from "../query/explanation.js";

export const title = "Query";
export const allows = () => true;

const PAUSE_S = 5;
const MAX_EXAMPLES = 200;
const PROVIDERS_FAILED = [502, 504];

let requested;

/** Opens this view, and runs `text` in it. */
export function openWith(text) {
  requested = text;
  location.hash = "#query";
}

async function loadExamples() {
  const [{ examples }, { types }] = await Promise.all([get("console/examples"), get("v1/types")]);
  const ofTypes = types.map(({ name, example }) => ({ title: `Type ${name}`, text: example }));
  return [...examples, ...ofTypes].slice(0, MAX_EXAMPLES);
}

function readParams(text) {
  if (!text.trim()) return undefined;
  let params;
  try {
    params = parseExactly(text);
  } catch (error) {
    throw new Problem(400, { detail: `The parameters are not JSON: ${error.message}.` });
  }
  if (isObject(params)) return params;
  throw new Problem(400, { detail: 'The parameters must be a JSON object, such as {"least": 10}.' });
}

function slaTerms(sla) {
  const worth = sla.priced ? `earns ${money(sla.price)}, or pays ${money(sla.penalty)}` : "no price";
  return `${ageTerms(sla)} within ${duration(sla.deadline)}; ${worth}`;
}

export function create() {
  const editor = queryEditor("query-problem");
  const picker = h("select", { "aria-label": "Examples", onchange: showExample });
  const slaPicker = h("select", { id: "sla", onchange: showTerms });
  const params = h("input", {
    id: "params",
    class: "code",
    placeholder: '{"least": 10}',
    spellcheck: "false",
    autocomplete: "off",
  });
  const [terms, progress] = [muted(), h("span", { class: "muted", role: "status" })];
  const problem = h("p", { id: "query-problem", class: "problem", role: "alert" });
  const outcome = h(
    "div",
    { class: "stack" },
    empty("Run a query to see its answer. Explaining one calls no provider and bills nothing."),
  );
  let examples, slas;
  let busy = false;

  const chosenSla = () => slas.find(({ name }) => name === slaPicker.value);

  function showExample() {
    editor.setText(examples[picker.value].text);
    patch(problem);
  }

  function showTerms() {
    patch(terms, slaTerms(chosenSla()));
  }

  /** The explanation comes first: once the query has run, what it called is cached. */
  async function ask(runs, sla) {
    const request = { query: editor.text(), sla: sla.name, params: readParams(params.value) };
    try {
      const foretold = await post("v1/explain", request).catch((error) => {
        if (runs && error.status >= 500) return null;
        throw error;
      });
      const answer = runs && (await post("v1/query", request));
      outcome.replaceChildren(
        ...(answer ? answerView(answer, sla, foretold) : []),
        ...(foretold ? [explanationView(foretold, runs)] : []),
      );
    } catch (error) {
      if (error.line && editor.text() === request.query) editor.mark(error.line, error.column);
      throw error;
    }
  }

  async function submit(runs) {
    if (busy) return;
    busy = true;
    const sla = chosenSla();
    editor.unmark();
    patch(problem);
    patch(progress, runs ? "Running…" : "Explaining…");
    try {
      await ask(runs, sla);
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      const isPenalised = runs && sla.priced && PROVIDERS_FAILED.includes(error.status);
      const penalty = isPenalised && muted(` This pays a penalty of ${money(sla.penalty)}.`);
      patch(
        problem,
        error.line && h("b", null, `Line ${error.line}, column ${error.column}: `),
        error.message,
        penalty,
      );
      outcome.replaceChildren();
    } finally {
      busy = false;
      patch(progress);
    }
  }

  function onsubmit(event) {
    event.preventDefault();
    submit(true);
  }

  function onkeydown(event) {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    submit(!event.shiftKey);
  }

  const form = h(
    "form",
    { onsubmit, onkeydown },
    editor.element,
    problem,
    h(
      "div",
      { class: "controls asking" },
      h("div", { class: "field" }, h("label", { for: "params" }, "Parameters"), params),
      h("div", { class: "field" }, h("label", { for: "sla" }, "SLA"), slaPicker),
      terms,
      h(
        "div",
        { class: "controls actions" },
        progress,
        h("button", { type: "button", onclick: () => submit(false), title: "Ctrl-Shift-Enter" }, "Explain"),
        h(
          "button",
          { class: "primary" },
          "Run",
          h("kbd", { class: "roomy", "aria-hidden": "true" }, "Ctrl ↵"),
        ),
      ),
    ),
  );
  // Once the text is the user's own, choosing the same example again must bring it back.
  editor.element.addEventListener("input", () => (picker.value = ""));

  function show(loaded, session) {
    const first = !examples;
    [examples, slas] = [loaded, session.slas];
    const options = examples.map((example, index) =>
      h("option", { value: index }, clipped(example.title, 90)),
    );
    patch(picker, h("option", { value: "", disabled: true }, "Examples"), options);
    const chosen = slaPicker.value;
    patch(
      slaPicker,
      slas.map(({ name }) => h("option", { value: name }, name)),
    );
    slaPicker.value = slas.some(({ name }) => name === chosen) ? chosen : slas[0].name;
    showTerms();
    if (first) {
      picker.value = examples.length ? "0" : "";
      editor.setText(examples[0]?.text ?? "");
    }
    if (requested) {
      editor.setText(requested);
      [requested, picker.value, params.value] = [null, "", ""];
      submit(true);
    }
  }

  const element = h(
    "div",
    { class: "stack" },
    heading(title, muted("A query that you run here is billed like any other")),
    card("CDQL", picker, form),
    outcome,
  );
  return { element, load: loadExamples, show, pauseS: () => PAUSE_S };
}
