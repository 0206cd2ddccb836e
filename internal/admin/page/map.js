"use strict";

const BOX = { width: 150, height: 58 };
const BENDS = [0, 32, -32, 64, -64, 96, -96, 128, -128, 170, -170];
// UNNAMED stands for a peer that the sidecar could not name. No service can be called this.
const UNNAMED = "(the bus)";
const VERDICTS = {
  allowed: "allowed", redacted: "redacted", blocked: "blocked", audited: "would be blocked", declassified: "declassified",
};

// printable shows control and invisible characters, so that text cannot disguise itself.
function printable(text) {
  return String(text).replace(/[\p{C}\p{Zl}\p{Zp}]/gu, (char) => `\\u{${char.codePointAt(0).toString(16)}}`);
}

// fill gives an element its attributes and children. Strings become text, never markup.
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.filter(Boolean).map((child) => (child instanceof Node ? child : printable(child))));
  return element;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const shorten = (text, length) => (text.length > length ? text.slice(0, length - 1) + "…" : text);
const compact = new Intl.NumberFormat("en", { notation: "compact" }).format;

// flowsOf turns the series of sluice_flows_total into flows from a sender to a receiver.
function flowsOf(state) {
  const wrapped = new Set(state.services.map((service) => service.name));
  return state.flows.flatMap(({ labels: flow, count }) => {
    const sent = flow.action === "publish" || flow.action === "reply";
    if (flow.verdict === "allowed" || flow.verdict === "redacted") {
      // A message is decided at both ends. Show it once, where it arrives if a sidecar is there.
      const arrives = flow.action === "deliver" || flow.action === "get";
      if (sent ? !flow.peer || wrapped.has(flow.peer) : !arrives) return [];
    }
    const peer = flow.peer || UNNAMED;
    const [from, to] = sent ? [flow.service, peer] : [peer, flow.service];
    return [{ ...flow, from, to, count }];
  });
}

// edgesOf folds flows into one edge for each sender, receiver and verdict.
function edgesOf(flows) {
  const edges = new Map();
  for (const { from, to, verdict, count, subject, label, rule } of flows) {
    const key = JSON.stringify([from, to, verdict]);
    if (!edges.has(key)) edges.set(key, { from, to, verdict, count: 0, subjects: new Set() });
    edges.get(key).count += count;
    edges.get(key).subjects.add(`${subject} at ${label}${rule ? ` (${rule})` : ""}`);
  }
  const order = Object.keys(VERDICTS);
  return [...edges.values()].sort((a, b) => order.indexOf(a.verdict) - order.indexOf(b.verdict));
}

// place sets the nodes on a ring, which leaves the middle to the edges, with high clearances at the top.
function place(state, edges) {
  const nodes = new Map([...state.services].sort((a, b) => b.rank - a.rank).map((s) => [s.name, { ...s }]));
  for (const name of edges.flatMap((edge) => [edge.from, edge.to])) {
    if (!nodes.has(name)) nodes.set(name, { name, outside: true });
  }
  const radius = Math.max(170, nodes.size * 33);
  [...nodes.values()].forEach((node, i) => {
    const side = i % 2 ? 1 : -1;
    const angle = ((Math.floor(i / 2) + 0.5) * 2 * Math.PI) / nodes.size;
    node.x = side * Math.sin(angle) * radius * 1.25;
    node.y = -Math.cos(angle) * radius;
  });
  return nodes;
}

// levelColour runs from blue for the lowest level to plum for the highest.
function levelColour(service) {
  const height = service.levels > 1 ? service.rank / (service.levels - 1) : 0;
  return `hsl(${205 + 95 * height} ${70 - 20 * height}% ${40 - 8 * height}%)`;
}

function drawNode(node) {
  const lines = node.outside
    ? [node.name === UNNAMED ? "no named peer" : "no sidecar here"]
    : [`clearance ${node.clearance}`, node.labelling === "floating" ? `floating at ${node.mark}` : node.labelling];
  const summary = node.outside
    ? node.name
    : `${node.name}: clearance ${node.clearance}, high-water mark ${node.mark}, ${node.labelling}, ${node.mode} mode`;
  const top = -3 - 5 * lines.length;
  const group = svg(
    "g",
    {
      class: `service ${node.outside ? "outside" : node.mode === "audit" ? "auditing" : ""}`,
      transform: `translate(${node.x} ${node.y})`, tabindex: 0, role: "button", "data-service": node.name,
    },
    svg("title", {}, summary),
    svg("rect", { x: -BOX.width / 2, y: -BOX.height / 2, width: BOX.width, height: BOX.height, rx: 10 }),
    svg("text", { class: "name", y: top + 3 }, shorten(node.name, 15)),
    ...lines.map((line, i) => svg("text", { y: top + 19 + 14 * i }, shorten(line, 22))),
  );
  if (!node.outside) group.style.setProperty("--level", levelColour(node));
  return group;
}

// border is where the line from a node's centre towards a point leaves its box.
function border(node, towards) {
  const [dx, dy] = [towards.x - node.x, towards.y - node.y];
  const scale = Math.min((BOX.width / 2 + 4) / Math.abs(dx), (BOX.height / 2 + 4) / Math.abs(dy));
  return { x: node.x + dx * scale, y: node.y + dy * scale };
}

// along returns the point at t, from 0 to 1, on a curve.
function along([start, control, end], t) {
  const at = (axis) => (1 - t) ** 2 * start[axis] + 2 * t * (1 - t) * control[axis] + t ** 2 * end[axis];
  return { x: at("x"), y: at("y") };
}

// loop returns the curve of a node's nth edge to itself.
function loop(node, n) {
  const out = node.y > 0 ? 1 : -1;
  const [x, y] = [node.x + ((n % 3) - 1) * 48, node.y + out * (BOX.height / 2 + 3)];
  return [{ x: x - 16, y }, { x, y: y + out * 60 }, { x: x + 16, y }];
}

// arc returns the start, control point and end of a curve that bends to its right.
function arc(from, to, bend) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const scale = bend / Math.hypot(dx, dy);
  const control = { x: from.x + dx / 2 - dy * scale, y: from.y + dy / 2 + dx * scale };
  return [border(from, control), control, border(to, control)];
}

const least = (choices, cost) => choices.map((choice) => [cost(choice), choice]).reduce((a, b) => (b[0] < a[0] ? b : a))[1];
const near = (a, b, width, height = width) => Math.abs(a.x - b.x) < width && Math.abs(a.y - b.y) < height;

// route gives each edge a curve and a spot for its count. It takes the straightest
// curve that keeps clear of other services, and then of the ends and counts so far.
function route(edges, nodes) {
  const [boxes, ends, spots] = [[...nodes.values()], [], []];
  const steps = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11].map((step) => step / 12);
  const covered = (point, others) => others.some((box) => near(point, box, BOX.width / 2 + 16, BOX.height / 2 + 12));
  const crowd = (points, point, width, height) => points.filter((other) => near(point, other, width, height)).length;
  const placed = [];
  for (const edge of edges) {
    const [from, to] = [nodes.get(edge.from), nodes.get(edge.to)];
    const others = boxes.filter((box) => box !== from && box !== to);
    const twins = placed.filter((e) => (e.from === edge.from && e.to === edge.to) || (e.from === edge.to && e.to === edge.from));
    const cost = (curve) =>
      100 * steps.filter((t) => covered(along(curve, t), others)).length +
      100 * crowd(twins.map((twin) => along(twin.curve, 0.5)), along(curve, 0.5), 20) +
      crowd(ends, curve[0], 11) + crowd(ends, curve[2], 11);
    const curve = from === to ? loop(from, twins.length) : least(BENDS.map((bend) => arc(from, to, bend)), cost);
    const spot = least([0.5, 0.38, 0.62, 0.27, 0.73].map((t) => along(curve, t)), (point) => crowd(spots, point, 44, 22));
    ends.push(curve[0], curve[2]);
    spots.push(spot);
    placed.push({ ...edge, curve, spot });
  }
  return placed;
}

function drawEdge(edge) {
  const [[start, control, end], { x, y }] = [edge.curve, edge.spot];
  const label = (edge.verdict === "blocked" ? "× " : "") + compact(edge.count);
  const width = 12 + 7 * label.length;
  const heading = (Math.atan2(end.y - control.y, end.x - control.x) * 180) / Math.PI;
  return svg(
    "g",
    { class: `edge ${edge.verdict}` },
    svg("title", {}, `${edge.from} → ${edge.to}: ${edge.count} ${VERDICTS[edge.verdict]}: ${[...edge.subjects].join(", ")}`),
    svg("path", { d: `M${start.x} ${start.y} Q${control.x} ${control.y} ${end.x} ${end.y}` }),
    svg("polygon", { points: "2,0 -10,-5 -10,5", transform: `translate(${end.x} ${end.y}) rotate(${heading})` }),
    svg("rect", { x: x - width / 2, y: y - 9, width, height: 18, rx: 9 }),
    svg("text", { x, y: y + 4 }, label),
  );
}

// drawMap draws the system into map. If a service is chosen, the flows of others fade.
function drawMap(map, state, chosen) {
  const edges = edgesOf(flowsOf(state));
  const nodes = place(state, edges);
  const drawn = route(edges, nodes).map((edge) => {
    const group = drawEdge(edge);
    group.classList.toggle("faded", Boolean(chosen) && edge.from !== chosen && edge.to !== chosen);
    return group;
  });
  const focused = document.activeElement?.dataset?.service;
  const boxes = [...nodes.values()].map(drawNode);
  map.replaceChildren(...drawn, ...boxes);
  boxes.find((box) => box.dataset.service === focused)?.focus();

  const bounds = map.getBBox();
  const [width, height] = [Math.max(bounds.width + 30, 660), Math.max(bounds.height + 30, 440)];
  const [x, y] = [bounds.x + (bounds.width - width) / 2, bounds.y + (bounds.height - height) / 2];
  map.setAttribute("viewBox", `${x} ${y} ${width} ${height}`);
}
