// Requests to the server. The token is in the page's own path, so relative addresses carry it.

/** The server's reason not to do something, in words for the user. */
export class Refusal extends Error {}

export class Unreachable extends Error {}

/** @param {string} name @param {object} values @returns {Promise<any>} */
export async function post(name, values) {
  const response = await fetch(`api/${name}`, { method: "POST", body: JSON.stringify(values) }).catch(
    () => null,
  );
  // A 403 comes from another editor, which has since taken this port.
  if (!response || response.status === 403) throw new Unreachable("The editor's server has ended.");
  if (response.ok) return response.json();
  const isJson = response.headers.get("content-type") === "application/json";
  throw new Refusal(isJson ? (await response.json()).error : await response.text());
}

/** @type {{task: () => Promise<unknown>, key: string, done: Promise<unknown>}[]} */
const waiting = [];
let latest = Promise.resolve();
let unfinished = 0;

export const isIdle = () => unfinished === 0;

/**
 * Run tasks one after another. One that still waits gives way to the next with its key, so that typing and
 * sliders never fall behind.
 * @param {() => Promise<unknown>} task
 */
export function inTurn(task, key = "") {
  const last = waiting.at(-1);
  if (key && last?.key === key) {
    last.task = task;
    return last.done;
  }
  const done = latest.then(() => waiting.shift()?.task());
  const count = (change = -1) => {
    unfinished += change;
    document.body.ariaBusy = String(!isIdle());
  };
  waiting.push({ task, key, done });
  count(1);
  latest = done.then(
    () => count(),
    () => count(),
  );
  return done;
}
