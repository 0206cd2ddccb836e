// Five NestJS services, and their day's business. They know nothing of Sluice.
import assert from "node:assert/strict";
import { headers } from "@nats-io/transport-node";
import { EventPattern, MessagePattern, NatsRecordBuilder, RpcException } from "@nestjs/microservices";
import { from, lastValueFrom, toArray } from "rxjs";
import { customers, hear, isDeclined, login, newcomer, profile, show, trade } from "../shop.mjs";
import { clients, emit, send, start } from "./apps.mjs";

const handlers = {
  users: [
    [MessagePattern({ cmd: "profile" }), ({ id }) => profile(id)],
    [MessagePattern("users.list"), () => from([1, 2].map((id) => ({ id, email: customers[id].email })))], // several replies
    [MessagePattern("users.card"), ({ id }) => customers[id]],
    [MessagePattern("users.stats"), () => ({ customers: 2, lastUsed: customers[1].card })], // LEAK: in stats
    [MessagePattern("users.forget"), () => Promise.reject(new RpcException(`${customers[1].email} has open orders`))], // LEAK: in an error
    [MessagePattern("users.register"), async () => {
      const metadata = headers();
      metadata.set("x-actor", login); // LEAK: in metadata
      await emit("users", "user.registered", new NatsRecordBuilder(newcomer).setHeaders(metadata).build()); // LEAK: in an event
      return true;
    }],
  ],
  billing: [
    [MessagePattern("billing.charge"), async (order) => {
      const { card, email } = await send("billing", "users.card", { id: order.user });
      if (!isDeclined(card)) return { paid: true, cents: order.cents };
      await emit("billing", "charge.failed", { ...order, payer: email }); // LEAK: in a dead letter
      throw new RpcException({ code: 402, message: `card ${card} was declined` }); // LEAK: in an error
    }],
    [EventPattern("user.registered"), (user) => hear("billing registered", user)],
  ],
  gateway: [],
  orders: [
    [MessagePattern("orders.place"), (order) => send("orders", "billing.charge", order).catch((error) => Promise.reject(new RpcException(error)))],
  ],
  analytics: [
    [EventPattern("user.registered"), (user) => hear("analytics registered", user)],
    [EventPattern("charge.failed"), (order) => hear("analytics failed", order)],
  ],
};

const stop = await start(handlers);

await trade({
  profile: (id) => send("gateway", { cmd: "profile" }, { id }),
  order: (order) => send("gateway", "orders.place", order),
  register: () => send("gateway", "users.register", {}),
  stats: () => send("gateway", "users.stats", {}),
});

const list = await lastValueFrom(clients.gateway.send("users.list", {}).pipe(toArray()));
show("gateway", "list", list);
assert.deepEqual(list.map((user) => user.id), [1, 2]);
const refusal = await send("gateway", "users.forget", { id: 1 }).then(assert.fail, (error) => error);
show("gateway", "error", refusal);
assert.equal(refusal.status, "error");

await stop();
