// Figures as people read them. What is not known is a dash, never a zero.

export const NONE = "–";

const known = (format) => (value) => (value == null ? NONE : format(value));
const digits = (options) => {
  const format = new Intl.NumberFormat("en", { signDisplay: "negative", ...options });
  return (value) => format.format(value).replace("-", "−");
};
const threeDigits = digits({ maximumSignificantDigits: 3 });
const cents = digits({ minimumFractionDigits: 2, maximumFractionDigits: 2 });
const micros = digits({ minimumFractionDigits: 2, maximumFractionDigits: 6 });

export const count = known(digits({ maximumFractionDigits: 0 }));
export const brief = known(digits({ notation: "compact", maximumSignificantDigits: 3 }));
export const percent = known(digits({ style: "percent", maximumFractionDigits: 1 }));

/** An amount below 1 keeps all its places, since a call may cost far less than a hundredth. */
export const money = known((value) => (Math.abs(value) < 1 ? micros(value) : cents(value)));
export const signedMoney = known((value) => (value > 0 ? "+" : "") + money(value));

const UNITS = [
  [172_800, 86_400, "d"],
  [7_200, 3_600, "h"],
  [120, 60, "min"],
  [0.9995, 1, "s"],
  [0, 0.001, "ms"],
];

export const duration = known((seconds) => {
  if (seconds <= 0) return "0 s";
  const [, size, unit] = UNITS.find(([least]) => seconds >= least);
  return `${threeDigits(seconds / size)} ${unit}`;
});

export const plural = (amount, one, many = `${one}s`) => `${count(amount)} ${amount === 1 ? one : many}`;
export const clipped = (text, most) => (text.length > most ? `${text.slice(0, most)}…` : text);
export const boundValues = (bound) =>
  Object.entries(bound).map(([name, value]) => ` ${name}=${clipped(value, 40)}`);
export const epochS = (instant) => Date.parse(instant) / 1000;

/** Amounts are exact to a millionth, and adding them as floats would not be. */
export const addMoney = (...amounts) => amounts.reduce((sum, each) => sum + Math.round(each * 1e6), 0) / 1e6;

// How fresh an SLA wants its values. Beside a max_age, a freshness of 0 adds nothing.
export function ageTerms(sla) {
  const freshness = `freshness ${sla.freshness}`;
  if (sla.max_age == null) return freshness;
  return `max age ${duration(sla.max_age)}${sla.freshness ? ` and ${freshness}` : ""}`;
}
