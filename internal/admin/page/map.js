"use strict";

const BOX = { width: 150, height: 58 };
// UNNAMED stands for a peer that the sidecar could not name. No service can be called this.
const UNNAMED = "(the bus)";
const VERDICTS = { allowed: "allowed", blocked: "blocked", audited: "would be blocked", declassified: "declassified" };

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

// edgesOf folds the series of sluice_flows_total into one edge for each sender, receiver and verdict.
function edgesOf(state) {
  const wrapped = new Set(state.services.map((service) => service.name));
  const edges = new Map();
  for (const { labels: flow, count } of state.flows) {
    const sent = flow.action === "publish" || flow.action === "reply";
    if (flow.verdict === "allowed") {
      // A message is decided at both ends. Draw it once, where it arrives if a sidecar is there.
      const arrives = flow.action === "deliver" || flow.action === "get";
      if (sent ? !flow.peer || wrapped.has(flow.peer) : !arrives) continue;
    }
    const peer = flow.peer || UNNAMED;
    const [from, to] = sent ? [flow.service, peer] : [peer, flow.service];
    const key = JSON.stringify([from, to, flow.verdict]);
    if (!edges.has(key)) edges.set(key, { from, to, verdict: flow.verdict, count: 0, subjects: new Set() });
    edges.get(key).count += count;
    edges.get(key).subjects.add(`${flow.subject} at ${flow.label}${flow.rule ? ` (${flow.rule})` : ""}`);
  }
  const order = Object.keys(VERDICTS);
  return [...edges.values()].sort((a, b) => order.indexOf(a.verdict) - order.indexOf(b.verdict));
}

// place sets the nodes on a ring, so that no edge runs through one, with high clearances at the top.
function place(state, edges) {
  const nodes = new Map([...state.services].sort((a, b) => b.rank - a.rank).map((s) => [s.name, { ...s }]));
  for (const name of edges.flatMap((edge) => [edge.from, edge.to])) {
    if (!nodes.has(name)) nodes.set(name, { name, outside: true });
  }
  const radius = Math.max(190, nodes.size * 27);
  [...nodes.values()].forEach((node, i) => {
    const side = i % 2 ? 1 : -1;
    const angle = ((Math.floor(i / 2) + 0.5) * 2 * Math.PI) / nodes.size;
    node.x = side * Math.sin(angle) * radius * 1.3;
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

// curve returns the start, control point and end of an edge. Each lane between two nodes bends further.
function curve(from, to, lane) {
  if (from === to) {
    const out = from.y > 0 ? 1 : -1;
    const [x, y] = [from.x + ((lane % 3) - 1) * 48, from.y + out * (BOX.height / 2 + 3)];
    return [{ x: x - 16, y }, { x, y: y + out * 60 }, { x: x + 16, y }];
  }
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const bend = (26 + 46 * lane) / Math.hypot(dx, dy);
  const control = { x: from.x + dx / 2 - dy * bend, y: from.y + dy / 2 + dx * bend };
  return [border(from, control), control, border(to, control)];
}

function drawEdge(edge, [start, control, end]) {
  const label = (edge.verdict === "blocked" ? "× " : "") + compact(edge.count);
  const width = 12 + 7 * label.length;
  // Short of the middle, where long edges cross.
  const at = (axis, t = 0.42) => (1 - t) ** 2 * start[axis] + 2 * t * (1 - t) * control[axis] + t ** 2 * end[axis];
  const heading = (Math.atan2(end.y - control.y, end.x - control.x) * 180) / Math.PI;
  return svg(
    "g",
    { class: `edge ${edge.verdict}` },
    svg("title", {}, `${edge.from} → ${edge.to}: ${edge.count} ${VERDICTS[edge.verdict]}: ${[...edge.subjects].join(", ")}`),
    svg("path", { d: `M${start.x} ${start.y} Q${control.x} ${control.y} ${end.x} ${end.y}` }),
    svg("polygon", { points: "2,0 -10,-5 -10,5", transform: `translate(${end.x} ${end.y}) rotate(${heading})` }),
    svg("rect", { x: at("x") - width / 2, y: at("y") - 9, width, height: 18, rx: 9 }),
    svg("text", { x: at("x"), y: at("y") + 4 }, label),
  );
}

// drawMap draws the system into map. If a service is chosen, the flows of others fade.
function drawMap(map, state, chosen) {
  const edges = edgesOf(state);
  const nodes = place(state, edges);
  const lanes = new Map();
  const drawn = edges.map((edge) => {
    const pair = JSON.stringify([edge.from, edge.to]);
    lanes.set(pair, (lanes.get(pair) ?? -1) + 1);
    const group = drawEdge(edge, curve(nodes.get(edge.from), nodes.get(edge.to), lanes.get(pair)));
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
