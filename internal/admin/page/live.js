const POLL_MS = 1000;
const MAX_ROWS = 100;
const byId = (id) => document.getElementById(id);

let state = null;
let stateText = "";
let chosen = "";

// token moves the token out of the address, which gets copied and photographed.
// Session storage is kept apart for each port, as cookies are not.
function token() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given) {
    sessionStorage.setItem("token", given);
    history.replaceState(null, "", location.pathname);
  }
  return sessionStorage.getItem("token");
}

function drawTotals(flows) {
  const totals = Object.entries(VERDICTS).map(([verdict, words]) => {
    const count = flows.reduce((sum, flow) => sum + (flow.verdict === verdict ? flow.count : 0), 0);
    const shown = count > 0 || verdict === "allowed" || verdict === "blocked";
    return shown && html("div", { class: verdict }, html("dt", {}, words), html("dd", {}, count.toLocaleString("en")));
  });
  byId("totals").replaceChildren(...totals.filter(Boolean));
}

const parties = (record) => [record.sender || UNNAMED, record.receiver || UNNAMED];

// PATH_LISTS has the fields of a record that list paths, with the words for each.
const PATH_LISTS = { left_out: "left out", sealed: "sealed", opened: "opened", not_opened: "not opened" };

// headline returns the style and the words that sum up a record. What went wrong in a flow that passed comes first.
function headline(record) {
  if (record.rule) return [record.verdict, `${VERDICTS[record.verdict]}: ${record.rule}`];
  if (record.not_opened) return ["audited", "not opened"];
  if (record.no_view) return ["audited", "no view"];
  if (record.opened) return ["opened", "opened"];
  if (record.sealed && !record.left_out) return [record.verdict, "sealed"];
  return [record.verdict, VERDICTS[record.verdict]];
}

function drawIncident(record) {
  const [style, verdict] = headline(record);
  const repeats = record.count > 1 ? `${record.count.toLocaleString("en")} times, last ` : "";
  return html(
    "li",
    { class: style },
    html("p", { class: "heading" },
      html("strong", {}, parties(record).join(" → ")),
      html("span", { class: "verdict" }, verdict)),
    html("p", { class: "detail" },
      `${record.action} `, html("code", {}, record.subject), " at ", html("code", {}, record.label),
      record.queue && `, queue ${record.queue}`, record.future && `, future ${record.future}`,
      record.view_only && ", only a view was sent"),
    ...Object.entries(PATH_LISTS).map(([field, words]) =>
      record[field] && html("p", { class: "reason" }, `${words}: `, html("code", {}, record[field]))),
    ...[record.reason, record.no_view].map((why) => why && html("p", { class: "reason" }, why)),
    html("time", { datetime: record.time }, repeats + new Date(record.time).toLocaleTimeString("en-GB")),
  );
}

function drawAllowed(flows) {
  const rows = flows
    .filter((flow) => flow.verdict === "allowed" && (!chosen || flow.from === chosen || flow.to === chosen))
    .sort((a, b) => b.count - a.count)
    .slice(0, MAX_ROWS)
    .map((flow) => html("tr", { class: "flow" },
      html("td", {}, `${flow.from} → ${flow.to}`), html("td", {}, html("code", {}, flow.subject)),
      html("td", {}, html("code", {}, flow.label)), html("td", {}, flow.count.toLocaleString("en"))));
  byId("allowed").replaceChildren(...(rows.length ? rows : [html("tr", {}, html("td", {}, "None yet."))]));
}

// drawSealed gives a row to each count of values that a sidecar sealed, opened or could not open, the faults first.
function drawSealed() {
  const row = (style, service, what, detail, count) => (!chosen || service === chosen) && html("tr", { class: `values ${style}` },
    html("td", {}, service), html("td", { class: "verdict" }, what), html("td", {}, html("code", {}, detail)), html("td", {}, count.toLocaleString("en")));
  const rows = [
    ...state.not_opened.map(({ labels, count }) => row("blocked", labels.service, "not opened", labels.reason, count)),
    ...state.sealed.map(({ labels, count }) => row(labels.outcome, labels.service, labels.outcome, labels.secret, count)),
  ].filter(Boolean);
  byId("secrets").hidden = rows.length === 0;
  byId("sealed").replaceChildren(...rows);
}

function draw() {
  const flows = flowsOf(state);
  drawTotals(flows);
  drawAllowed(flows);
  drawSealed();
  drawMap(byId("map"), state, chosen);
  const records = state.latest.filter((record) => !chosen || record.service === chosen || parties(record).includes(chosen));
  byId("chosen").textContent = chosen && printable(`of ${chosen}`);
  byId("latest").replaceChildren(...(records.length ? records.map(drawIncident) : [html("li", {}, "Nothing has been blocked.")]));
}

function choose(event) {
  if (event.type === "keydown" && event.key !== "Enter" && event.key !== " ") return;
  const name = event.target.closest("[data-service]")?.dataset.service ?? "";
  chosen = name === chosen ? "" : name;
  draw();
}

function report(status, notice = "") {
  byId("status").textContent = status;
  byId("status").className = status === "live" ? "live" : "";
  byId("notice").textContent = notice;
  byId("notice").hidden = !notice;
}

async function refresh() {
  const bearer = token();
  const headers = { Authorization: `Bearer ${bearer}` };
  const response = bearer && (await fetch("state", { headers, signal: AbortSignal.timeout(30 * POLL_MS) }));
  if (!response || response.status === 401) {
    byId("live").hidden = true;
    byId("totals").replaceChildren();
    stateText = "";
    return report("locked", "This page needs a token. Open the whole address that Sluice printed when it last started.");
  }
  const text = await response.text();
  if (!response.ok) throw new Error(text);
  report("live");
  if (text === stateText) return;
  [state, stateText] = [JSON.parse(text), text];
  byId("live").hidden = false;
  draw();
}

async function poll() {
  try {
    await refresh();
  } catch (error) {
    report("disconnected", `Sluice does not answer (${error.message}), so what you see may be out of date. Trying again.`);
  }
  setTimeout(poll, POLL_MS);
}

byId("map").addEventListener("click", choose);
byId("map").addEventListener("keydown", choose);
poll();
