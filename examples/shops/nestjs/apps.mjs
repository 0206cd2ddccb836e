// Starts the five NestJS services, each with connections of its own.
// Decorators are applied by hand, so that the shop runs without a compiler.
import "reflect-metadata";
import { Controller, Module } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { ClientProxyFactory, Transport } from "@nestjs/microservices";
import { lastValueFrom } from "rxjs";
import { startOrder, url } from "../shop.mjs";

const transport = (name) => ({ transport: Transport.NATS, options: { servers: [url(name)], queue: name } });
export const clients = Object.fromEntries(startOrder.map((name) => [name, ClientProxyFactory.create(transport(name))]));
export const send = (name, pattern, data) => lastValueFrom(clients[name].send(pattern, data));
export const emit = (name, pattern, data) => lastValueFrom(clients[name].emit(pattern, data));

// Each handler is a list of decorators, and then the function.
async function startApp(name, handlers) {
  class Handlers {}
  handlers.forEach((handler, i) => {
    Handlers.prototype[`handle${i}`] = handler.at(-1);
    const method = Object.getOwnPropertyDescriptor(Handlers.prototype, `handle${i}`);
    for (const decorate of handler.slice(0, -1)) decorate(Handlers.prototype, `handle${i}`, method);
  });
  Controller()(Handlers);
  class App {}
  Module({ controllers: [Handlers] })(App);
  const app = await NestFactory.createMicroservice(App, { ...transport(name), logger: ["error"] });
  await app.listen();
  await app.unwrap().flush();
  return app;
}

// start returns the function that stops the services.
export async function start(handlers) {
  const apps = [];
  for (const name of startOrder) apps.push(await startApp(name, handlers[name]));
  return () => Promise.all([...apps, ...Object.values(clients)].map((part) => part.close()));
}
