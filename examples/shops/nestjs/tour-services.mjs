// The services of the tour, which use much of what NestJS can do. They know nothing of Sluice.
import { headers } from "@nats-io/transport-node";
import { UseGuards, UsePipes } from "@nestjs/common";
import { Ctx, EventPattern, MessagePattern, NatsRecordBuilder, Payload, RpcException } from "@nestjs/microservices";
import { NEVER, concat, from, interval, lastValueFrom, map, throwError, timeout, zipWith } from "rxjs";
import { addresses, customers, hear, isDeclined, note, ownerOf, profile, tokens } from "../shop.mjs";
import { clients, emit, send } from "./apps.mjs";

// withHeaders returns data that is sent along with those of the headers that have a value.
export function withHeaders(data, values) {
  const all = headers();
  for (const [name, value] of Object.entries(values)) if (value) all.set(name, value);
  return new NatsRecordBuilder(data).setHeaders(all).build();
}
const header = (context, name) => context.getHeaders()?.get(name);
const onward = (data, context) => withHeaders(data, { "X-Token": header(context, "X-Token"), traceparent: header(context, "traceparent") });
const caller = (context) => ownerOf(header(context, "X-Token"));
const rethrow = (error) => Promise.reject(new RpcException(error));

const withContext = (target, method) => [Payload(), Ctx()].forEach((decorate, i) => decorate(target, method, i));
const loggedIn = UseGuards({ canActivate: (execution) => caller(execution.switchToRpc().getContext()) !== undefined });
const needsID = UsePipes({
  transform(data) {
    if (!Number.isInteger(data.id)) throw new RpcException({ statusCode: 400, message: "id must be an integer" });
    return data;
  },
});

// spaced gives each item a reply of its own, well before the stream ends.
const spaced = (items) => from(items).pipe(zipWith(interval(10)), map(([item]) => item));
const rows = [1, 2].map((id) => ({ id, email: customers[id].email }));
const placed = [{ user: 1, sku: "scarf", year: 2025 }, { user: 1, sku: "cap", year: 2026 }, { user: 2, sku: "belt", year: 2026 }];
const cache = new Map();
let attempts = 0;
let lookups = 0;

export const handlers = {
  users: [
    [MessagePattern("users.login"), needsID, ({ id }) => ({ token: tokens[id] })],
    [MessagePattern("users.me"), withContext, loggedIn, (_, context) => profile(caller(context))],
    [MessagePattern("users.erase"), withContext, loggedIn, (_, context) => note("users", "erased", caller(context))],
    [MessagePattern("users.address"), withContext, loggedIn, (_, context) => ({ address: addresses[caller(context)] })],
    [MessagePattern("users.card"), withContext, loggedIn, (_, context) => ({ card: customers[caller(context)].card })],
    [MessagePattern({ cmd: "name", version: 1 }), ({ id }) => ({ name: customers[id].name })],
    [MessagePattern({ cmd: "name", version: 2 }), ({ id }) => ({ id, name: customers[id].name })],
    [MessagePattern("users.flaky"), () => (++attempts < 3 ? rethrow({ code: "P2034" }) : { attempts })],
    [MessagePattern("users.slow"), () => NEVER],
    [MessagePattern("users.export"), () => spaced(rows)],
    [MessagePattern("users.emails"), () => spaced(rows.map((row) => row.email))],
    [MessagePattern("users.broken"), () =>
      concat(spaced(rows), throwError(() => new RpcException({ code: "42P01", message: `no row for ${customers[2].email}` })))],
    [MessagePattern("users.count"), (filter) =>
      lastValueFrom(clients.users.send("orders.find", filter).pipe(timeout(3000))).catch(() => rethrow({ statusCode: 502 }))],
  ],
  billing: [
    [MessagePattern("billing.ship"), withContext, async (parcel, context) => {
      const { card } = await send("billing", "users.card", onward({}, context));
      if (isDeclined(card)) throw new RpcException({ code: "card/declined", message: `card ${card} was declined` });
      note("billing", "parcel", parcel);
      await emit("billing", "order.shipped", withHeaders({ sku: parcel.sku }, { traceparent: header(context, "traceparent") }));
      return { shipped: true };
    }],
  ],
  gateway: [],
  orders: [
    [MessagePattern("orders.place"), withContext, async ({ sku }, context) => {
      const { address } = await send("orders", "users.address", onward({}, context)); // orders only hands the address on
      return send("orders", "billing.ship", onward({ sku, address }, context)).catch(rethrow);
    }],
    [MessagePattern("orders.mine"), withContext, async (_, context) => {
      const token = header(context, "X-Token");
      if (!cache.has(token)) {
        lookups++;
        const { id } = await send("orders", "users.me", onward({}, context));
        cache.set(token, placed.filter((order) => order.user === id));
      }
      return cache.get(token);
    }],
    [MessagePattern("orders.lookups"), () => lookups],
    [MessagePattern("orders.find"), (filter) =>
      ({ orders: placed.filter((order) => Object.entries(filter).every(([key, value]) => order[key] === value)).length })],
  ],
  analytics: [
    [EventPattern("order.*"), withContext, (data, context) =>
      hear("shipped", { subject: context.getSubject(), data, traceparent: header(context, "traceparent") })],
  ],
};
