// The tour prints every answer and side effect, so that a run behind sidecars can be compared with one on a plain bus.
import Moleculer from "moleculer";
import { heard, note, startOrder, url } from "../shop.mjs";
import { api, drain, services } from "./tour-services.mjs";

const brokers = startOrder.map((name) => {
  const broker = new Moleculer.ServiceBroker({
    nodeID: name,
    transporter: url(name),
    serializer: process.env.SERIALIZER ?? "JSON",
    cacher: "Memory",
    tracing: true,
    logger: false,
  });
  for (const service of services[name]) broker.createService(service);
  return broker;
});
await Promise.all(brokers.map((broker) => broker.start()));
await Promise.all(brokers.map((broker) => broker.waitForServices(["users", "v2.users", "billing", "orders", "analytics"], 0, 50)));
const gateway = brokers[startOrder.indexOf("gateway")];
const { server } = gateway.createService(api);
await gateway.waitForServices("api", 0, 50);

async function web(route, { token, body, headers } = {}) {
  const [method, path] = route.split(" ");
  const response = await fetch(`http://127.0.0.1:${server.address().port}${path}`, {
    method,
    body: JSON.stringify(body),
    headers: { "content-type": "application/json", ...(token && { authorization: token }), ...headers },
  });
  const [type, text] = [response.headers.get("content-type"), await response.text()];
  return { status: response.status, type, body: text && type?.includes("json") ? JSON.parse(text) : text };
}
const call = (action, params) => gateway.call(action, params).catch(({ name, code, retryable }) => ({ error: { name, code, retryable } }));
const step = async (name, answer) => note("gateway", name, await answer);

// Routes and versions.
await step("full-path", web("GET /status"));
await step("base-path", web("GET /stats/count"));
await step("version", web("GET /v2/users/2"));
await step("hidden-route", web("GET /people/resolve"));
await step("settings", gateway.registry.services.get("users", "users").settings);

// Validation and authorisation. The tokens are secrets that the gateway and orders carry.
const logIn = (id) => web("POST /people/login", { body: { id, password: "open sesame" } });
await step("validation", logIn("ada@example.com"));
await step("schema", gateway.registry.getActionEndpoints("users.login").getFirst().action.params);
const logins = await Promise.all([logIn(1), logIn(2)]);
await step("login", logins);
const [ada, ben] = logins.map(({ body }) => ({ token: body.token }));
await step("no-token", web("DELETE /people/me"));
await step("forged-token", web("DELETE /people/me", { token: "a guess" }));
await step("good-token", web("DELETE /people/me", ben));

// Two users at once, and a cache whose key is the token.
await step("two-users", Promise.all([ada, ben].map((user) => web("GET /people/me", user))));
await step("cache-miss", Promise.all([ada, ben].map((user) => web("GET /orders", user))));
await step("cache-hit", Promise.all([ben, (await logIn(1)).body].map((user) => web("GET /orders", user))));
await step("lookups", call("orders.lookups"));

// The address goes from users through orders to billing. The request's id happens to be a valid card number.
await step("order", web("POST /orders", { ...ada, body: { sku: "hat" }, headers: { "x-request-id": "web 5555555555554444" } }));
note("analytics", "trace", await heard("shipped"));
await step("error", web("POST /orders", { ...ben, body: { sku: "hat" } }));

// Retries, time-outs, errors and streams.
await step("retry", call("users.flaky"));
await step("time-out", web("GET /people/slow"));
await step("missing-action", gateway.call("users.delegate").catch(({ name, message, retryable }) => ({ name, message, retryable })));
await step("bytes", web("GET /people/terms"));
await step("objects", drain(await call("users.export")));
await step("broken-stream", drain(await call("users.brokenExport"), "export"));
await step("upload", call("users.brokenUpload"));

// A high service asks a low one. Nobody foresaw the second filter, and without it the count would be wrong.
await step("filter", call("users.remind", { id: 1, filter: { user: 1 } }));
await step("new-filter", call("users.remind", { id: 1, filter: { user: 1, year: 2026 } }));

server.closeAllConnections();
await Promise.all(brokers.map((broker) => broker.stop()));
