// Buttons that purge a provider, or one of its sources.

import { remove } from "../api.js";
import { confirmChange, rowButton } from "./confirm.js";
import { sourceName } from "./format.js";

const POLLED =
  "What is cached is dropped, and no longer bridges an outage. The next query calls the provider, which may charge for it.";
const PUSHED =
  "This deletes all its entities. They cannot be fetched again: only new readings bring them back.";

export function purgeButton({ provider, bound = {}, isPushed }, done) {
  const subject = sourceName({ provider, bound });
  const values = Object.entries(bound).map(([name, value]) => [`bound.${name}`, value]);
  const wording = { question: `Purge ${subject}?`, consequence: isPushed ? PUSHED : POLLED, verb: "Purge" };
  const purge = () => remove("v1/cache", [["provider", provider], ...values]).then(done);
  return rowButton("Purge", subject, () => confirmChange(wording, purge));
}
