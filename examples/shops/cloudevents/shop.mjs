// Five services exchange CloudEvents over NATS, in structured and in binary mode. They know nothing of Sluice.
// Each prints the events that it receives, as the SDK reads them.
import { CloudEvent, HTTP } from "cloudevents";
import { connect, headers } from "nats";

// The defaults are those of "sluice up --port 4300".
const names = ["users", "billing", "gateway", "orders", "analytics"];
const url = (name) => process.env[`${name.toUpperCase()}_URL`] ?? `nats://127.0.0.1:${4300 + names.indexOf(name)}`;
const bus = {};
for (const name of names) bus[name] = await connect({ servers: url(name) });

// The SDK has no binding for NATS. Its binding for HTTP gives the same headers and body.
function publish(sender, subject, mode, attributes) {
  const event = new CloudEvent({ source: `/shop/${sender}`, type: `shop.${subject}`, time: "2026-01-02T03:04:05Z", ...attributes });
  const message = HTTP[mode](event);
  const natsHeaders = headers();
  for (const [name, value] of Object.entries(message.headers)) natsHeaders.set(name, value);
  bus[sender].publish(subject, message.body, { headers: natsHeaders });
}

function read(message) {
  const all = Object.fromEntries(message.headers.keys().map((name) => [name, message.headers.get(name)]));
  const { data, data_base64: _, ...attributes } = HTTP.toEvent({ headers: all, body: message.string() });
  if (!ArrayBuffer.isView(data)) return { ...attributes, data: typeof data === "string" ? JSON.parse(data) : data };
  const bytes = Buffer.from(data);
  return { ...attributes, data: attributes.datacontenttype === "application/json" ? JSON.parse(bytes) : bytes.toString("latin1") };
}

// send publishes an event, and returns it as each of the readers got it, or null for a reader that did not.
async function send(sender, subject, mode, attributes, readers) {
  const subscriptions = readers.map((name) => bus[name].subscribe(subject));
  await Promise.all(readers.map((name) => bus[name].flush()));
  publish(sender, subject, mode, attributes);
  await bus[sender].flush(); // The bus has passed the event on, so a subscription gets it before it has drained.
  const received = {};
  for (const [i, name] of readers.entries()) {
    received[name] = null;
    await subscriptions[i].drain();
    for await (const message of subscriptions[i]) received[name] = read(message);
    console.log(name.padEnd(10) + attributes.id.padEnd(22) + JSON.stringify(received[name]));
  }
  return received;
}

// LEAK: the e-mail address is in the data and in the attribute subject, and the session is an extension.
const ada = { customer: 1, plan: "pro", email: "ada@example.com" };
const about = {
  subject: ada.email, session: "token-of-ada", datacontenttype: "application/json", dataschema: "https://example.com/shop/user.json",
  traceparent: "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01",
};
const asBytes = (value) => Buffer.from(JSON.stringify(value)); // In structured mode, the SDK puts bytes in data_base64.

const readers = ["billing", "analytics"];
await send("users", "user.registered", "structured", { id: "structured", ...about, data: ada }, readers);
await send("users", "user.registered", "structured", { id: "structured-base64", ...about, data: asBytes(ada) }, readers);
await send("users", "user.changed", "binary", { id: "binary", ...about, data: ada }, readers);
await send("users", "user.changed", "binary", { id: "binary-bytes", ...about, data: asBytes(ada) }, readers);

// Bytes without fields are released whole or not at all. LEAK: a passport is no business of the gateway.
const picture = (text) => ({ datacontenttype: "image/png", data: Buffer.from(`\x89PNG\xff ${text}`, "latin1") });
await send("users", "user.avatar", "structured", { id: "avatar", ...picture("a cat") }, ["billing", "gateway"]);
await send("users", "user.passport", "structured", { id: "passport", ...picture("passport of Ada") }, ["billing", "gateway"]);

// LEAK: orders sees the street, which it only has to pass on.
const placed = { id: "order", datacontenttype: "application/json", data: asBytes({ sku: "hat", street: "9 Elm Row" }) };
const { sku, street } = (await send("users", "order.placed", "structured", placed, ["orders"])).orders.data;
await send("orders", "invoice.due", "binary", { id: "invoice", data: { sku, to: { street } } }, ["billing"]);

await Promise.all(names.map((name) => bus[name].drain()));
