// Five Moleculer nodes, each with a connection of its own. They know nothing of Sluice.
// SERIALIZER, NAMESPACE and NAMED_NODES=1 choose among the ways that Moleculer is commonly set up.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import Moleculer from "moleculer";
import { customers, hear, isDeclined, login, newcomer, profile, show, startOrder, trade, url } from "../shop.mjs";

const { ServiceBroker, Errors, Utils } = Moleculer;

const services = {
  users: {
    settings: { smtpPassword: "correct-horse" }, // LEAK: settings travel in the INFO packet
    actions: {
      profile(ctx) {
        ctx.meta.user = { id: 1, login }; // LEAK: meta travels back with the response
        return profile(ctx.params.id);
      },
      card: (ctx) => customers[ctx.params.id],
      register: (ctx) => ctx.emit("user.registered", newcomer).then(() => true), // LEAK: in an event
      stats: () => ({ customers: 2, lastUsed: customers[1].card }), // LEAK: in stats
    },
  },
  billing: {
    actions: {
      async charge(ctx) {
        const { card, email } = await ctx.call("users.card", { id: ctx.params.user });
        if (!isDeclined(card)) return { paid: true, cents: ctx.params.cents };
        await ctx.emit("charge.failed", { ...ctx.params, payer: email }); // LEAK: in a dead letter
        throw new Errors.MoleculerClientError(`card ${card} was declined`, 402, "DECLINED", { card }); // LEAK: in an error
      },
    },
    events: { "user.registered": (ctx) => hear("billing registered", ctx.params) },
  },
  gateway: {},
  orders: {
    actions: { place: (ctx) => ctx.call("billing.charge", ctx.params) },
  },
  analytics: {
    events: {
      "user.registered": (ctx) => hear("analytics registered", ctx.params),
      "charge.failed": (ctx) => hear("analytics failed", ctx.params),
    },
  },
};

const brokers = {};
for (const name of startOrder) {
  const broker = new ServiceBroker({
    // The default id is the host and the process, which the five nodes share here.
    nodeID: process.env.NAMED_NODES === "1" ? name : Utils.getNodeID() + startOrder.indexOf(name),
    namespace: process.env.NAMESPACE,
    serializer: process.env.SERIALIZER ?? "JSON",
    transporter: url(name),
    heartbeatInterval: 1,
    heartbeatTimeout: 60,
    logLevel: "error",
  });
  broker.createService({ name, ...services[name] });
  await broker.start();
  brokers[name] = broker;
}
await Promise.all(Object.values(brokers).map((broker) => broker.waitForServices(startOrder, 0, 50)));

const { gateway, users } = brokers;
await trade({
  profile: (id) => gateway.call("users.profile", { id }),
  order: (order) => gateway.call("orders.place", order),
  register: () => gateway.call("users.register"),
  stats: () => gateway.call("users.stats"),
});

const meta = {};
await gateway.call("users.profile", { id: 1 }, { meta });
show("gateway", "meta", meta);
show("gateway", "settings", gateway.registry.services.get("users", users.nodeID).settings ?? {});

// Moleculer's own traffic: a ping each way, a heartbeat and a farewell.
assert.ok(await gateway.ping(users.nodeID, 30_000));
assert.ok(await users.ping(gateway.nodeID, 30_000));
const usersNode = gateway.registry.nodes.get(users.nodeID);
while (usersNode.cpu === null) await sleep(50);
const left = new Promise((resolve) => gateway.localBus.once("$node.disconnected", resolve));
await users.stop();
assert.equal((await left).unexpected, false);
await Promise.all(Object.values(brokers).filter((broker) => broker !== users).map((broker) => broker.stop()));
