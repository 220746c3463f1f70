// Adding a provider: probe a URL, check and edit the draft, save it, and query it.

import { Problem, get, post } from "../api.js";
import { h, patch } from "../parts/dom.js";
import { count, plural } from "../parts/format.js";
import { card, heading, muted } from "../parts/widgets.js";
import { rowsCard } from "../query/answer.js";
import { openWith } from "./query.js";

export const title = "Add a provider";
export const tab = "providers";
export const allows = (session) => session.writes;

const PAUSE_S = 5;
const PREVIEW_ROWS = 5;
const CONFLICT = 409;
const AS_TYPED = { spellcheck: "false", autocomplete: "off", autocapitalize: "off", autocorrect: "off" };

/** No field has a name, so nothing typed here could reach a URL even if the form were sent. */
function field(id, label, tag, attributes) {
  const input = h(tag, { id, ...AS_TYPED, ...attributes });
  return [input, h("div", { class: "entry" }, h("label", { for: id }, label), input)];
}

function readHeaders(text) {
  const lines = text.split("\n").filter((line) => line.trim());
  if (lines.some((line) => !line.includes(":")))
    throw new Problem(400, { detail: "Write each header on its own line, as Name: value." });
  return Object.fromEntries(lines.map((line) => line.split(/:(.*)/s, 2).map((part) => part.trim())));
}

/** The `onsubmit` of a form that runs `work` once at a time, and shows its progress and its refusal. */
function submitting(progress, problem, doing, work) {
  return async (event) => {
    event.preventDefault();
    if (progress.textContent) return;
    patch(problem);
    patch(progress, doing);
    try {
      await work(event);
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      patch(problem, error.message);
    } finally {
      patch(progress);
    }
  };
}

const progressLine = () => h("span", { class: "muted", role: "status" });
const problemLine = () => h("p", { class: "problem", role: "alert" });

function requestForm(probed) {
  const [url, urlField] = field("feed-url", "URL", "input", {
    class: "code",
    required: true,
    inputmode: "url",
    placeholder: "https://feeds.example/garages.json",
  });
  const [headers, headersField] = field("feed-headers", "Headers, one a line", "textarea", {
    rows: 2,
    placeholder: "Authorization: Bearer …",
  });
  const [body, bodyField] = field("feed-body", "Body, for a POST", "textarea", { rows: 2 });
  const [name, nameField] = field("feed-name", "Name", "input", { placeholder: "from the URL" });
  const [type, typeField] = field("feed-type", "Entity type", "input", { placeholder: "from the reply" });
  const [zone, zoneField] = field("feed-zone", "Time zone", "input", {
    placeholder: "such as Europe/Berlin",
  });
  const [progress, problem] = [progressLine(), problemLine()];
  const given = (input) => input.value.trim() || undefined;

  const onsubmit = submitting(progress, problem, "Calling…", async () => {
    const request = {
      url: url.value,
      headers: readHeaders(headers.value),
      body: given(body),
      name: given(name),
      type: given(type),
      timezone: given(zone),
    };
    probed(request, await post("console/probe", request));
  });
  const options = h(
    "details",
    null,
    h("summary", null, "Headers, body and names"),
    h("div", { class: "columns" }, headersField, bodyField),
    h("div", { class: "columns" }, nameField, typeField, zoneField),
  );
  const charge = muted(
    "Probing makes a real call, and a second if the list has pages. The provider may charge for them, and they are not in the ledger.",
  );
  return h(
    "form",
    { onsubmit },
    h("div", { class: "fields" }, urlField, options),
    problem,
    h(
      "div",
      { class: "controls asking" },
      charge,
      h("div", { class: "controls actions" }, progress, h("button", { class: "primary" }, "Probe")),
    ),
  );
}

/** The probe puts keys and paths between backticks. */
const withCode = (text) =>
  text.split(/`([^`]+)`/).map((part, place) => (place % 2 ? h("code", null, part) : part));

function remarks({ doubts, notes, variables }) {
  const section = (label, kind, items) =>
    items.length > 0 && [
      h("h3", { class: kind }, label),
      h(
        "ul",
        null,
        items.map((item) => h("li", null, item)),
      ),
    ];
  const secrets = Object.entries(variables).map(([name, source]) => [
    h("code", null, `\${${name}}`),
    ` stands for ${source}. Saving stores the value that you gave.`,
  ]);
  return h(
    "div",
    { class: "remarks" },
    doubts.length
      ? section("Unsure", "warn", doubts.map(withCode))
      : h("p", null, "The probe has no doubts."),
    section("Set these yourself", "", [
      [h("code", null, "cost"), ": what one call costs you."],
      [h("code", null, "lifetime"), ": how long each value stays true."],
      [h("code", null, "rate_limit"), ", such as 1000/1d, if the provider has a quota."],
    ]),
    section("Secrets", "", secrets),
    section("Notes", "", notes.map(withCode)),
  );
}

function selectLine(input, number) {
  const lines = input.value.split("\n");
  const start = lines.slice(0, number - 1).reduce((sum, line) => sum + line.length + 1, 0);
  input.focus();
  input.setSelectionRange(start, start + (lines[number - 1]?.length ?? 0));
}

function draftForm(request, draft) {
  const rows = Math.min(24, draft.split("\n").length + 1);
  const editor = h("textarea", {
    class: "draft",
    "aria-label": "Draft",
    rows,
    wrap: "off",
    ...AS_TYPED,
    oninput: edited,
  });
  const [progress, problem, outcome] = [
    progressLine(),
    problemLine(),
    h("div", { class: "saved", role: "status" }),
  ];
  const replace = h("button", { hidden: true }, "Replace it");
  const saveButton = h("button", { class: "primary" }, "Save");
  editor.value = draft;

  function edited() {
    [replace.hidden, saveButton.className] = [true, "primary"];
    outcome.replaceChildren();
  }

  async function save(event) {
    outcome.replaceChildren();
    try {
      const { name, type } = await post("console/providers", {
        request,
        draft: editor.value,
        replace: event.submitter === replace,
      });
      const ask = h(
        "button",
        {
          type: "button",
          class: "primary",
          onclick: submitting(progress, problem, "Opening…", () => query(type)),
        },
        "Query it",
      );
      outcome.replaceChildren(
        h("span", null, "Saved. ", h("b", null, name), ` now gives entities of type ${type}.`),
        ask,
      );
      [replace.hidden, saveButton.className] = [true, ""];
      ask.focus();
    } catch (error) {
      replace.hidden = error.status !== CONFLICT;
      if (error.line) selectLine(editor, error.line);
      throw error;
    }
  }

  const actions = h("div", { class: "controls actions" }, progress, saveButton, replace);
  return h(
    "form",
    { onsubmit: submitting(progress, problem, "Saving…", save) },
    editor,
    problem,
    h(
      "div",
      { class: "controls asking" },
      muted("It is kept in the records, and your file stays as it is."),
      actions,
    ),
    outcome,
  );
}

async function query(type) {
  const { types } = await get("v1/types");
  const found = types.find(({ name }) => name === type);
  if (!found) throw new Problem(404, { detail: `No provider gives the type ${type} any more.` });
  openWith(found.example);
}

export function create() {
  const result = h("div", { class: "stack" });

  function probed(request, preview) {
    const { rows, entities, type, calls } = preview;
    const size = `${rows.length < entities ? `the first ${count(rows.length)} of ` : ""}${plural(entities, "entity", "entities")}, from ${plural(calls, "call")}`;
    result.replaceChildren(
      rowsCard(type, rows, size, PREVIEW_ROWS),
      h(
        "div",
        { class: "columns aside-first" },
        card("Check before you save", null, remarks(preview)),
        card("Draft", muted("edit it, then save"), draftForm(request, preview.draft)),
      ),
    );
  }

  const element = h(
    "div",
    { class: "stack" },
    heading(title, h("a", { href: "#providers" }, "Back to providers")),
    card("The feed", muted("JSON, XML, CSV or GTFS-Realtime"), requestForm(probed)),
    result,
  );
  return { element, load: () => null, show() {}, pauseS: () => PAUSE_S };
}
