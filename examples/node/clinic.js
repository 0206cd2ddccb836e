// Three services on the stock NATS client, each connected to its own sidecar.
import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { Kvm } from "@nats-io/kv";
import { connect } from "@nats-io/transport-node";

const WAIT = { timeout: 20_000 };

// With no reconnecting, each step shows that the connection outlived the refusals before it.
const open = (url) => connect({ servers: url, reconnect: false });
const lab = await open(process.env.LAB_URL ?? "nats://127.0.0.1:4300");
const ward = await open(process.env.WARD_URL ?? "nats://127.0.0.1:4301");
const kiosk = await open(process.env.KIOSK_URL ?? "nats://127.0.0.1:4302");

async function show(what, step) {
  const outcome = await step().catch((error) => `refused: ${error.message}`);
  console.log(`${what.padEnd(28)}${outcome}`);
}

async function first(iterable) {
  for await (const item of iterable) return item;
}

// Publish and subscribe. The lab holds high data, so all that it sends is high.
const charts = ward.subscribe("results.>", { max: 1 });
const screen = kiosk.subscribe("*.today", { max: 1 });
await Promise.all([ward.flush(), kiosk.flush()]);
lab.publish("results.today", "positive");
await show("ward hears", async () => (await first(charts)).string());
await show("lab publishes on news", async () => {
  const status = first(lab.status());
  lab.publish("news.today", "positive");
  throw (await status).error;
});
kiosk.publish("news.today", "open until five");
await show("kiosk hears only", async () => (await first(screen)).string());

// Request and reply.
lab.subscribe("lab.detect", { callback: (_, request) => request.respond(`${request.string()} is positive`) });
await lab.flush();
const ask = async (service) => (await service.request("lab.detect", "sample 7", WAIT)).string();
await show("kiosk asks the lab", () => ask(kiosk));
await show("ward asks the lab", () => ask(ward));

// A future is two requests. The kiosk may order a test whose result it may not read.
const future = (await kiosk.request("$SLUICE.CALL.lab.detect", "sample 8", WAIT)).string();
async function get(service, id) {
  const reply = await service.request(`$SLUICE.GET.${id}`, "", WAIT);
  const code = reply.headers?.get("Nats-Service-Error-Code");
  if (code) throw new Error(`${code} ${reply.headers.get("Nats-Service-Error")}`);
  return reply.string();
}
await show("kiosk gets its future", () => get(kiosk, future));
await show("ward gets that future", () => get(ward, future));

// One stream holds high and low subjects. A consumer's filter decides who may read.
const manager = await jetstreamManager(lab, WAIT);
await manager.streams.add({ name: "CLINIC", subjects: ["results.>", "notices.>"] });
await jetstream(lab, WAIT).publish("results.9", "negative");
await jetstream(kiosk, WAIT).publish("notices.door", "use the side door");
async function consume(service, filter) {
  const { consumers } = await jetstreamManager(service, WAIT);
  const { name } = await consumers.add("CLINIC", { filter_subject: filter, ack_policy: "explicit" });
  const message = await (await jetstream(service, WAIT).consumers.get("CLINIC", name)).next();
  await message.ackAck(WAIT);
  return message.string();
}
await show("kiosk consumes results", () => consume(kiosk, "results.>"));
await show("kiosk consumes notices", () => consume(kiosk, "notices.>"));
await show("ward consumes results", () => consume(ward, "results.>"));
await manager.streams.delete("CLINIC");

// A key-value bucket is a stream too.
const buckets = (service) => new Kvm(jetstream(service, WAIT));
await (await buckets(lab).create("records")).put("ann", "anaemia");
const read = async (service) => (await (await buckets(service).open("records")).get("ann")).string();
await show("kiosk reads a record", () => read(kiosk));
await show("ward reads a record", () => read(ward));
await show("ward watches the records", async () => (await first(await (await buckets(ward).open("records")).watch())).string());

await Promise.all([lab, ward, kiosk].map((service) => service.drain()));
