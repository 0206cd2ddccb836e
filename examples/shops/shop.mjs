// What the shops in Node have in common: their data, their mistakes, and the day's business.
import assert from "node:assert/strict";

// With TOMORROW=1 a developer has added two more leaks, and the services start in the opposite order.
const tomorrow = process.env.TOMORROW === "1";

const names = ["users", "billing", "gateway", "orders", "analytics"];
export const startOrder = tomorrow ? names.toReversed() : names;

// The defaults are those of "sluice up --port 4300".
export const url = (name) => process.env[`${name.toUpperCase()}_URL`] ?? `nats://127.0.0.1:${4300 + names.indexOf(name)}`;

export const customers = {
  1: { name: "Ada", email: "ada@example.com", card: "4111111111111111", note: "Leave at the door" },
  2: { name: "Ben", email: "ben@example.com", card: "4000000000000002", note: "Ask ben.home@example.com first" },
};

// LEAK: the e-mail address is an extra field, and Ben's note holds another.
export function profile(id) {
  const { name, note, email } = customers[id];
  const found = { id, name, note, email };
  if (tomorrow) {
    found.standing = "in-arrears"; // LEAK: a new field, which no detector knows
    if (id === 2) found.name += " <ben.work@example.com>"; // LEAK: a secret in a field that was harmless
  }
  return found;
}

export const addresses = { 1: "9 Elm Row", 2: "4 Mill Lane" };
export const tokens = { 1: "token-of-ada", 2: "token-of-ben" };
export const ownerOf = (token) => [1, 2].find((id) => tokens[id] === token);

export const login = "ada.login@example.com";
export const newcomer = { id: 3, plan: "free", email: "cy@example.com" };
export const isDeclined = (card) => card === customers[2].card;

export const show = (who, what, value) => console.log(who.padEnd(10) + what.padEnd(11) + JSON.stringify(value));

// note prints an answer or a side effect of the tour, in a form that can be compared between runs.
export const note = (who, step, value) => console.log(`${who.padEnd(9)} ${step.padEnd(18)} ${JSON.stringify(value ?? null)}`);

// heard(name) is a promise of the event with that name, which hear(name, value) fulfils.
const events = new Map();
function event(name) {
  if (!events.has(name)) {
    const entry = {};
    entry.promise = new Promise((resolve) => (entry.resolve = resolve));
    events.set(name, entry);
  }
  return events.get(name);
}
export const hear = (name, value) => event(name).resolve(value);
export const heard = (name) => event(name).promise;

// trade makes each legal request through the gateway, prints what comes back, and throws if one fails.
export async function trade(gateway) {
  const ada = await gateway.profile(1);
  show("gateway", "profile", ada);
  assert.deepEqual([ada.id, ada.name, ada.note], [1, "Ada", "Leave at the door"]);
  const ben = await gateway.profile(2);
  show("gateway", "profile", ben);
  assert.equal(ben.id, 2);

  const paid = await gateway.order({ user: 1, cents: 1250 });
  show("gateway", "order", paid);
  assert.deepEqual(paid, { paid: true, cents: 1250 });
  const refusal = await gateway.order({ user: 2, cents: 990 }).then(assert.fail, (error) => error);
  show("gateway", "error", { code: refusal.code, message: refusal.message });
  assert.equal(refusal.code, 402);
  const failed = await heard("analytics failed");
  show("analytics", "failed", failed);
  assert.deepEqual([failed.user, failed.cents], [2, 990]);

  await gateway.register();
  const registered = await heard("analytics registered");
  show("analytics", "registered", registered);
  assert.deepEqual([registered.id, registered.plan], [3, "free"]);
  const welcomed = await heard("billing registered");
  show("billing", "registered", welcomed);
  assert.deepEqual(welcomed, newcomer);

  const stats = await gateway.stats();
  show("gateway", "stats", stats);
  assert.equal(stats.customers, 2);
}

setTimeout(() => {
  console.error("the shop is stuck: a message that it waits for has not come");
  process.exit(1);
}, 45_000).unref();
