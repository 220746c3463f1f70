// Figures as people read them. What is not known is a dash, never a zero.

export const NONE = "–";

const known = (format) => (value) => (value == null ? NONE : format(value));
const digits = (options) => {
  const format = new Intl.NumberFormat("en", { signDisplay: "negative", ...options });
  return (value) => format.format(value).replace("-", "−");
};
const cents = digits({ minimumFractionDigits: 2, maximumFractionDigits: 2 });
const micros = digits({ minimumFractionDigits: 2, maximumFractionDigits: 6 });

export const count = known(digits({ maximumFractionDigits: 0 }));
export const brief = known(digits({ notation: "compact", maximumSignificantDigits: 3 }));

const tenths = digits({ style: "percent", maximumFractionDigits: 1 });

/** 0% is none and 100% is all: a few failures among many answers must not round away. */
export const percent = known((share) => {
  if (share > 0 && share < 0.001) return "<0.1%";
  return share > 0.999 && share < 1 ? ">99.9%" : tenths(share);
});

/** An amount below 1 keeps all its places, since a call may cost far less than a hundredth. */
export const money = known((value) => (Math.abs(value) < 1 ? micros(value) : cents(value)));
export const inCurrency = (amount, currency) => (currency ? `${amount} ${currency}` : amount);
export const UNPRICED_NOTE = "An SLA with no price counts 1 for each answer, earned or paid.";
export const signedMoney = known((value) => (value > 0 ? "+" : "") + money(value));

const upTo = [0, 1, 2].map((places) => digits({ maximumFractionDigits: places }));
const SPOKEN_UNITS = [
  ["min", "s", 1, 60, 60],
  ["h", "min", 60, 60, 48],
  ["d", "h", 3_600, 24, Infinity],
];

/** As people say it: 250 ms, 2.5 s, 5 min 50 s, 2 h 5 min. The command line's rule is the same. */
export const duration = known((seconds) => {
  if (seconds < 0.000005) return "0 s";
  if (seconds < 0.9995) return `${upTo[seconds < 0.001 ? 2 : seconds < 0.01 ? 1 : 0](seconds * 1000)} ms`;
  if (seconds < 59.5) return `${upTo[seconds < 10 ? 1 : 0](seconds)} s`;
  for (const [large, small, smallS, perLarge, most] of SPOKEN_UNITS) {
    const all = Math.round(seconds / smallS);
    const [whole, rest] = [Math.floor(all / perLarge), all % perLarge];
    if (whole < most) return `${count(whole)} ${large}${rest ? ` ${rest} ${small}` : ""}`;
  }
});

export const dayLabel = (date) => date.toLocaleDateString("en", { month: "short", day: "numeric" });

/** In the browser's zone, with its date unless that is today's. */
export function clockTime(atS, nowS) {
  const [then, now] = [new Date(atS * 1000), new Date(nowS * 1000)];
  const time = then.toTimeString().slice(0, 5);
  if (then.toDateString() === now.toDateString()) return time;
  return `${dayLabel(then)}, ${time}`;
}

export const plural = (amount, one, many = `${one}s`) => `${count(amount)} ${amount === 1 ? one : many}`;
export const clipped = (text, most) => (text.length > most ? `${text.slice(0, most)}…` : text);
export const boundValues = (bound, most = 40) =>
  Object.entries(bound)
    .filter(([, value]) => value)
    .map(([name, value]) => ` ${name}=${clipped(value, most)}`);
/** In full: a proxy's sources often differ only at the end of a long URL. */
export const sourceName = ({ provider, bound }) => provider + boundValues(bound, Infinity).join("");
export const epochS = (instant) => Date.parse(instant) / 1000;

/** Amounts are exact to a millionth, and adding them as floats would not be. */
export const addMoney = (...amounts) => amounts.reduce((sum, each) => sum + Math.round(each * 1e6), 0) / 1e6;

/** Where no SLA gives a price or a penalty, the ledger's amounts for answers are not money. */
export const isPriced = (slas) => slas.some(({ priced }) => priced);
export const isPartlyPriced = (slas) => isPriced(slas) && slas.some(({ priced }) => !priced);

// How fresh an SLA wants its values. Beside a max_age, a freshness of 0 adds nothing.
export function ageTerms(sla) {
  const freshness = `freshness ${sla.freshness}`;
  if (sla.max_age == null) return freshness;
  return `max age ${duration(sla.max_age)}${sla.freshness ? ` and ${freshness}` : ""}`;
}
