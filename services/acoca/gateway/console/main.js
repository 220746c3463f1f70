// The shell: which view is shown, to whom, and whether the platform answers.
//
// A view module exports `title`, `allows(session)` and `create({ refresh, admin })`. That gives
// `{ element, load(session), show(data, session), pauseS(session), close()? }`; only `load` may wait.
// One that has no tab of its own exports the `tab` that it belongs to.

import { Problem, get, hasKey, setKey } from "./api.js";
import { h } from "./parts/dom.js";
import { standing } from "./parts/health.js";
import { keyForm } from "./parts/key-form.js";
import { poll } from "./poller.js";
import * as add from "./views/add-provider.js";
import * as advice from "./views/advice.js";
import * as cache from "./views/cache.js";
import * as overview from "./views/overview.js";
import * as providers from "./views/providers.js";
import * as query from "./views/query.js";

const VIEWS = new Map(Object.entries({ overview, advice, query, cache, providers, add }));
const RETRY_S = 2;
const KEY_FORM_PAUSE_S = 10;
const HEALTH_EVERY_S = 3;

const [main, link, trouble, caller, keyButton] = ["view", "link", "trouble", "caller", "key-button"].map(
  (id) => document.getElementById(id),
);
const loading = h("p", { class: "empty" }, "Loading…");
const unavailable = h("p", { class: "empty" }, "This view will appear once it can be read.");
const form = keyForm(useKey);
const opened = new Map();
let openedFor;
let wantsKey = false;
let health;

const viewName = () => (VIEWS.has(location.hash.slice(1)) ? location.hash.slice(1) : "overview");

function display(element) {
  if (main.firstElementChild === element) return false;
  main.replaceChildren(element);
  return true;
}

/** Leaves equal text alone, so that a screen reader does not repeat it. */
function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function report(state, tone, problem = "") {
  say(link, state);
  link.className = `state ${tone}`;
  say(trouble, problem);
  trouble.hidden = !problem;
  main.classList.toggle("outdated", Boolean(problem));
}

/** What one caller was shown is not kept for the next. */
function noteCaller(session) {
  const identity = JSON.stringify([session.consumer, session.admin, session.writes]);
  if (identity !== openedFor) {
    for (const view of opened.values()) view.close?.();
    opened.clear();
    health = null;
    openedFor = identity;
  }
  say(caller, session.writes ? "admin" : session.has_key ? session.consumer : "");
  keyButton.hidden = !session.has_key && Boolean(session.refusal);
  say(keyButton, session.has_key ? "Forget key" : "Enter key");
}

function useKey(key) {
  setKey(key);
  wantsKey = false;
  display(loading);
  refresh();
}

function askForKey(heading, reason, takeFocus) {
  form.explain(heading, reason);
  if (display(form.element) && takeFocus) form.focus();
  report("Connected", "muted");
  return KEY_FORM_PAUSE_S;
}

/** Every view says whether anything is wrong. Null if that cannot be read. */
function healthReport({ admin, now }) {
  if (!admin) return null;
  if (!health || Math.abs(now - health.at) >= HEALTH_EVERY_S)
    health = { at: now, report: get("v1/advice").catch(() => null) };
  return health.report;
}

async function update(isCurrent) {
  const session = await get("console/session");
  if (!isCurrent()) return 0;
  noteCaller(session);
  if (session.refusal) {
    if (hasKey()) form.refuse(session.refusal);
    setKey(null);
    return askForKey(
      "This platform needs a key",
      "The admin key shows everything; a consumer's, its own share.",
      true,
    );
  }
  if (hasKey() && !session.has_key) {
    form.refuse("The key is not known."); // A platform without keys ignores a wrong one.
    setKey(null);
    wantsKey = true;
  }
  const name = viewName();
  const kind = VIEWS.get(name);
  const forChanges =
    session.admin && "Changes need the configuration’s admin_key, or the key that acoca demo prints.";
  if (wantsKey) return askForKey("Enter a key", forChanges || "The admin key shows everything.", true);
  if (!kind.allows(session)) {
    const open = [...VIEWS.values()].filter((each) => each.allows(session)).map((each) => each.title);
    return askForKey(
      `${kind.title} needs the admin key`,
      forChanges || `Open without it: ${open.join("; ")}.`,
      false,
    );
  }
  if (!opened.has(name)) opened.set(name, kind.create({ refresh, admin: session.admin }));
  const view = opened.get(name);
  const [data, checked] = await Promise.all([view.load(session), healthReport(session)]);
  if (!isCurrent()) return 0;
  display(view.element);
  view.show(data, { ...session, report: checked });
  report(...(session.admin ? standing(checked) : ["Live", "muted"]));
  return view.pauseS(session);
}

const refresh = poll(async (isCurrent) => {
  try {
    return await update(isCurrent);
  } catch (error) {
    if (!(error instanceof Problem)) reportError(error);
    if (isCurrent()) {
      if (loading.isConnected) display(unavailable);
      report(
        error.status === 0 ? "Offline" : "Error",
        "bad",
        `${error.message} Trying again; nothing below is current.`,
      );
    }
    return RETRY_S;
  }
});

function navigate() {
  const name = viewName();
  for (const tab of document.querySelectorAll("nav a"))
    tab.ariaCurrent = tab.hash === `#${VIEWS.get(name).tab ?? name}` ? "page" : null;
  document.title = `${VIEWS.get(name).title} · acoca`;
  wantsKey = false;
  display(loading);
  refresh();
}

keyButton.addEventListener("click", () => {
  if (hasKey()) return useKey(null);
  wantsKey = true;
  refresh();
});
addEventListener("hashchange", navigate);
navigate();
