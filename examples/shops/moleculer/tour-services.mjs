// The services of the tour, which use much of what Moleculer can do. They know nothing of Sluice.
import { Readable } from "node:stream";
import Moleculer from "moleculer";
import Web from "moleculer-web";
import { addresses, customers, hear, heard, isDeclined, note, ownerOf, profile, tokens } from "../shop.mjs";

const { MoleculerClientError, MoleculerRetryableError } = Moleculer.Errors;

// broken yields its rows, waits for the reader to have them, and fails.
async function* broken(rows, taken) {
  yield* rows;
  await taken;
  throw new MoleculerClientError(`cannot read the row of ${customers[2].email}`, 500, "BAD_ROW");
}
const rows = [1, 2].map((id) => ({ id, email: customers[id].email }));

let attempts = 0;
const users = {
  name: "users",
  settings: { rest: "/people", smtpPassword: "correct-horse" },
  actions: {
    login: {
      rest: "POST /login",
      params: { id: "number", password: "string" },
      handler(ctx) {
        ctx.meta.$statusCode = 201;
        return { token: tokens[ctx.params.id] };
      },
    },
    resolve: {
      visibility: "public", // for other nodes, and not for the web
      rest: "GET /resolve",
      handler: (ctx) => ({ id: ownerOf(ctx.params.token) ?? null }),
    },
    me: { rest: "GET /me", auth: "required", handler: (ctx) => profile(ctx.meta.user.id) },
    erase: { rest: "DELETE /me", auth: "required", handler: (ctx) => note("users", "erased", ctx.meta.user) },
    status: { rest: { method: "GET", fullPath: "/status" }, handler: () => ({ customers: 2 }) },
    count: { rest: { method: "GET", basePath: "/stats", path: "/count" }, handler: () => ({ customers: 2 }) },
    address: (ctx) => ({ address: addresses[ctx.meta.user.id] }),
    card: (ctx) => ({ card: customers[ctx.meta.user.id].card }),

    // The caller reads the retry policy and the time-out from these definitions.
    flaky: {
      retryPolicy: { enabled: true, retries: 2, delay: 10 },
      handler() {
        if (++attempts < 3) throw new MoleculerRetryableError("busy", 503, "DB_P2034");
        return { attempts };
      },
    },
    slow: { rest: "GET /slow", timeout: 100, handler: () => new Promise(() => {}) },
    delegate: (ctx) => ctx.call("users.retired"),

    export: () => Readable.from(rows),
    brokenExport: () => Readable.from(broken(rows.slice(0, 1), heard("export"))),
    brokenUpload: (ctx) => ctx.call("analytics.ingest", Readable.from(broken(rows.slice(0, 1), heard("upload")))),
    terms: {
      rest: "GET /terms",
      handler(ctx) {
        ctx.meta.$responseType = "text/plain; charset=utf-8";
        return Readable.from([Buffer.from("No refunds "), Buffer.from("on hats.")], { objectMode: false });
      },
    },

    // Moleculer copies meta back from each response, so the e-mail address makes a round trip through orders.
    async remind(ctx) {
      ctx.meta.email = customers[ctx.params.id].email;
      const found = await ctx.call("orders.find", ctx.params.filter, { timeout: 3000 });
      note("users", "mail", { to: ctx.meta.email, ...found });
      return found;
    },
  },
};
const usersV2 = { name: "users", version: 2, actions: { name: { rest: "GET /:id", handler: (ctx) => ({ name: customers[ctx.params.id].name }) } } };

const billing = {
  name: "billing",
  actions: {
    async ship(ctx) {
      const { card } = await ctx.call("users.card");
      if (isDeclined(card)) throw new MoleculerClientError(`card ${card} was declined`, 402, "DECLINED", { card });
      note("billing", "parcel", ctx.params);
      await ctx.emit("order.shipped", { sku: ctx.params.sku });
      return { shipped: true };
    },
  },
};

const placed = [{ user: 1, sku: "scarf", year: 2025 }, { user: 1, sku: "cap", year: 2026 }, { user: 2, sku: "belt", year: 2026 }];
let lookups = 0;
const orders = {
  name: "orders",
  actions: {
    place: {
      rest: "POST /",
      auth: "required",
      async handler(ctx) {
        const { address } = await ctx.call("users.address"); // orders only hands the address on
        return ctx.call("billing.ship", { sku: ctx.params.sku, address });
      },
    },
    mine: {
      rest: "GET /",
      auth: "required",
      cache: { keys: ["#token"] },
      handler(ctx) {
        lookups++;
        return placed.filter((order) => order.user === ctx.meta.user.id);
      },
    },
    lookups: () => lookups,
    find: (ctx) => ({ orders: placed.filter((order) => Object.entries(ctx.params).every(([key, value]) => order[key] === value)).length }),
  },
};

const analytics = {
  name: "analytics",
  actions: { ingest: (ctx) => drain(ctx.params, "upload").then((result) => note("analytics", "broken-upload", result)) },
  events: {
    "order.*"(ctx) {
      const { eventName, params, meta, requestID, level, caller, tracing } = ctx;
      hear("shipped", { eventName, params, meta, requestID, level, caller, tracing, hasParent: Boolean(ctx.parentID) });
    },
  },
};

// drain reads a stream to its end, and lets a broken one go on to its failure.
export function drain(stream, name) {
  const items = [];
  return new Promise((resolve) => {
    stream.on("data", (item) => hear(name, items.push(item)));
    stream.on("end", () => resolve({ items })).on("error", (error) => resolve({ items, error: error.message }));
  });
}

export const services = { users: [users, usersV2], billing: [billing], gateway: [], orders: [orders], analytics: [analytics] };

// The gateway checks a login as Moleculer's project template does: by what the action's definition says.
export const api = {
  name: "api",
  mixins: [Web],
  settings: {
    ip: "127.0.0.1",
    port: 0,
    routes: [{ path: "/", autoAliases: true, mappingPolicy: "restrict", authorization: true, bodyParsers: { json: true } }],
  },
  methods: {
    async authorize(ctx, route, request) {
      if (request.$action.auth !== "required") return;
      const token = request.headers.authorization;
      const user = token && (await ctx.call("users.resolve", { token }));
      if (!user?.id) throw new Web.Errors.UnAuthorizedError();
      Object.assign(ctx.meta, { user, token });
    },
  },
};
