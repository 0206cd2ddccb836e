// The tour prints every answer and side effect, so that a run behind sidecars can be compared with one on a plain bus.
import { retry, timeout } from "rxjs";
import { heard, note } from "../shop.mjs";
import { clients, start } from "./apps.mjs";
import { handlers, withHeaders } from "./tour-services.mjs";

const stop = await start(handlers);

// ask returns each reply, and the error if the replies end in one.
function ask(pattern, data = {}, headers = {}, ...operators) {
  const replies = [];
  return new Promise((resolve) => {
    clients.gateway.send(pattern, withHeaders(data, headers)).pipe(...operators).subscribe({
      next: (reply) => replies.push(reply),
      error: (error) => resolve({ replies, error: error instanceof Error ? error.message : error }),
      complete: () => resolve({ replies }),
    });
  });
}
const step = async (name, answer) => note("gateway", name, await answer);

// Routes and versions.
await step("version-1", ask({ cmd: "name", version: 1 }, { id: 2 }));
await step("version-2", ask({ cmd: "name", version: 2 }, { id: 2 }));
await step("no-route", ask("users.unknown"));

// Validation and authorisation. The tokens are secrets that the gateway and orders carry.
const logIn = (id) => ask("users.login", { id });
const as = ({ replies }) => ({ "X-Token": replies[0].token });
await step("validation", logIn("one"));
const logins = await Promise.all([logIn(1), logIn(2)]);
await step("login", logins);
const [ada, ben] = logins.map(as);
await step("no-token", ask("users.erase"));
await step("forged-token", ask("users.erase", {}, { "X-Token": "a guess" }));
await step("good-token", ask("users.erase", {}, ben));

// Two users at once, and a cache whose key is the token.
await step("two-users", Promise.all([ada, ben].map((user) => ask("users.me", {}, user))));
await step("cache-miss", Promise.all([ada, ben].map((user) => ask("orders.mine", {}, user))));
await step("cache-hit", Promise.all([ben, as(await logIn(1))].map((user) => ask("orders.mine", {}, user))));
await step("lookups", ask("orders.lookups"));

// The address goes from users through orders to billing.
await step("order", ask("orders.place", { sku: "hat" }, { ...ada, traceparent: "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01" }));
note("analytics", "trace", await heard("shipped"));
await step("error", ask("orders.place", { sku: "hat" }, ben));

// Retries, time-outs and streams.
await step("retry", ask("users.flaky", {}, {}, retry({ delay: (error) => (error.code === "P2034" ? [0] : Promise.reject(error)) })));
await step("time-out", ask("users.slow", {}, {}, timeout(100)));
await step("stream", ask("users.export"));
await step("secret-stream", ask("users.emails"));
await step("broken-stream", ask("users.broken"));

// A high service asks a low one. Nobody foresaw the second filter, and without it the count would be wrong.
await step("filter", ask("users.count", { user: 1 }));
await step("new-filter", ask("users.count", { user: 1, year: 2026 }));

await stop();
