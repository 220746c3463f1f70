// What `/v1/advice` says is wrong: in a word for the top of the page, and in full for the overview.

import { h } from "./dom.js";
import { clockTime, duration, epochS, plural } from "./format.js";
import { muted } from "./widgets.js";

const PROVIDERS = ["#providers", "Providers"];
const CACHE = ["#cache", "Cache"];
const ADVICE = ["#advice", "Advice"];
const PLACES = new Map(
  Object.entries({ provider: PROVIDERS, budget: PROVIDERS, sla: PROVIDERS, quota: PROVIDERS, site: CACHE }),
);
const MOST_SHOWN = 4;

const toneOf = ({ severity }) => (severity === "critical" ? "bad" : "warn");
const uncheckedOf = (report) => report.unchecked.filter((part) => part !== "advice");

/** `[text, tone]`. `report` is null if it could not be read. Nothing is called well that was not checked. */
export function standing(report) {
  if (report?.problems.length) return [plural(report.problems.length, "problem"), toneOf(report.problems[0])];
  return !report || uncheckedOf(report).length ? ["Health unknown", "warn"] : ["No problems", "good"];
}

function when({ kind, since, runs_out_at: runsOutAt }, now) {
  if (!since && !runsOutAt) return null;
  const at = epochS(runsOutAt ?? since);
  const apartS = runsOutAt ? at - now : now - at;
  // A forecast, and the start of a missed SLA, are good only to the minute.
  const isRough = runsOutAt || kind === "sla";
  const stepS = isRough ? 60 : 1;
  const apart = `${isRough ? "about " : ""}${duration(Math.max(1, Math.round(apartS / stepS)) * stepS)}`;
  const [lead, span] = runsOutAt ? ["Runs out at", `in ${apart}`] : ["Since", `for ${apart}`];
  return h("p", { class: "when" }, h("b", null, `${lead} ${clockTime(at, now)}`), " ", muted(span));
}

function line(tone, word, title, detail, aside) {
  return h(
    "li",
    { class: `finding is-${tone}` },
    h("span", { class: "severity" }, word),
    h("div", null, h("b", null, title), h("p", null, detail)),
    aside,
  );
}

function problemLine(problem, report, now) {
  const isAdvised = report.advice.some(({ subject }) => subject === problem.subject);
  const [href, label] = (isAdvised ? ADVICE : PLACES.get(problem.kind)) ?? [];
  const detail = [problem.detail, href && [" ", h("a", { href }, `See ${label.toLowerCase()}`)]];
  const word = problem.severity === "critical" ? "Critical" : "Warning";
  return line(toneOf(problem), word, problem.title, detail, when(problem, now));
}

/** The items of a list. Beyond the first few, problems are shown only if `showsAll`, which `toggle` changes. */
export function findings(report, now, { showsAll, toggle }) {
  if (!report) return line("warn", "Unknown", "The platform’s health could not be read", "Trying again.");
  const { problems, advice } = report;
  const unchecked = uncheckedOf(report);
  if (!problems.length && !unchecked.length) {
    const more = advice.length > 0 && [
      " ",
      h("a", { href: "#advice" }, `See ${plural(advice.length, "piece")} of advice`),
    ];
    return line("good", "OK", "Nothing is wrong", [
      "Providers, the cache, the records, quotas and SLAs were checked.",
      more,
    ]);
  }
  const rest = problems.length - MOST_SHOWN;
  return [
    problems.slice(0, showsAll ? Infinity : MOST_SHOWN).map((problem) => problemLine(problem, report, now)),
    unchecked.length > 0 &&
      line("warn", "Unknown", "Not everything could be checked", `Left out: ${unchecked.join(", ")}.`),
    rest > 0 &&
      h(
        "li",
        { class: "more" },
        h(
          "button",
          { type: "button", class: "small", "aria-expanded": String(showsAll), onclick: toggle },
          showsAll ? "Show fewer" : `Show ${rest} more`,
        ),
      ),
  ];
}
