// Requests to the platform, and the key that they carry. URLs are relative, for a path prefix's sake.

const KEY_ITEM = `acoca key for ${location.pathname}`;
const READ_TIMEOUT_MS = 10_000;
const QUERY_TIMEOUT_MS = 120_000;

/** `status` is 0 if nothing answered. `line` and `column` place a mistake in a query. */
export class Problem extends Error {
  constructor(status, { detail, line, column }) {
    super(detail);
    Object.assign(this, { status, line, column });
  }
}

/** A browser that blocks storage throws; the key then lasts only as long as the page. */
function stored(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

let key = stored((storage) => storage.getItem(KEY_ITEM));

export const hasKey = () => Boolean(key);

export function setKey(given) {
  key = given;
  stored((storage) => (given ? storage.setItem(KEY_ITEM, given) : storage.removeItem(KEY_ITEM)));
}

/** As JSON.parse, but an integer beyond 2^53 keeps its digits, which JSON.stringify gives back. */
export function parseExactly(text) {
  return JSON.parse(text, (_, value, context) =>
    typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source)
      ? JSON.rawJSON(context.source)
      : value,
  );
}

/** Goes by the prototype, since users' data may have a key named `constructor`. */
export const isObject = (value) => value != null && Object.getPrototypeOf(value) === Object.prototype;

async function request(url, options, timeoutMs, parse) {
  // A header is bytes, and the platform compares a key's UTF-8.
  const headers = key
    ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(key))}` }
    : {};
  let response, text;
  try {
    response = await fetch(url, { ...options, headers, signal: AbortSignal.timeout(timeoutMs) });
    text = await response.text();
  } catch {
    throw new Problem(0, { detail: "The platform does not answer." });
  }
  let body;
  try {
    body = parse(text);
  } catch {
    throw new Problem(0, {
      detail: `Something other than the platform answered, with status ${response.status}.`,
    });
  }
  if (!response.ok) throw new Problem(response.status, { detail: `Status ${response.status}.`, ...body });
  return body;
}

export function get(path, parameters) {
  const url = parameters ? `${path}?${new URLSearchParams(parameters)}` : path;
  return request(url, {}, READ_TIMEOUT_MS, JSON.parse);
}

export function remove(path, parameters) {
  const url = parameters ? `${path}?${new URLSearchParams(parameters)}` : path;
  return request(url, { method: "DELETE" }, READ_TIMEOUT_MS, (text) => text && JSON.parse(text));
}

/** For `catch`: null if a part of the platform is down or does not answer, so that the rest can still be shown. */
export function nullIfDown(error) {
  if ([0, 503].includes(error.status)) return null;
  throw error;
}

export function post(path, body) {
  return request(path, { method: "POST", body: JSON.stringify(body) }, QUERY_TIMEOUT_MS, parseExactly);
}
