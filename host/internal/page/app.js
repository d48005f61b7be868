// Polls the node, keeps the history behind the plots, and runs the two forms.
// URLs are relative, so that the page also works under a proxy's prefix.

const POLL_MS = 1000;
const HISTORY_SECONDS = 300;
const RECENT_SAMPLES = 5; // the headline figures are taken over this many
const PREVIEW_BYTES = 16384;
const HEX_BYTES = 256;

const $ = (selector, root = document) => root.querySelector(selector);
const groups = new Map(); // by name: {card, readings, samples}
let token = sessionStorage.getItem("token") ?? "";
let timer;

function ask(path, headers = {}) {
  // A header's value is bytes, and the node's token is UTF-8.
  if (token) headers.Authorization = "Bearer " + String.fromCharCode(...new TextEncoder().encode(token));
  return fetch(path, { headers, cache: "no-store", signal: AbortSignal.timeout(30000) });
}

function setState(text, tone) {
  $("#state").textContent = text;
  $("#state").className = "pill " + tone;
}

async function poll() {
  let report;
  try {
    const reply = await ask("v1/status");
    if (reply.status === 401) return askForToken();
    if (reply.ok) report = await reply.json();
    else setState(`answers ${reply.status}`, "bad");
  } catch {
    setState("unreachable", "bad");
  }
  document.body.classList.toggle("outdated", !report);
  clearTimeout(timer);
  timer = setTimeout(poll, POLL_MS);
  if (report) show(report);
}

function askForToken() {
  setState("locked", "warn");
  $("#login-error").textContent = token ? "The node did not accept that token." : "";
  setToken("");
  $("#main").hidden = $("#forget").hidden = true;
  $("#about").textContent = "";
  $("#login").hidden = false;
  $("#token").focus();
}

function setToken(value) {
  token = value;
  sessionStorage.setItem("token", value);
}

function show(report) {
  $("#main").hidden = false;
  $("#login").hidden = true;
  $("#forget").hidden = !token;
  setState(report.ready ? "ready" : "shutting down", report.ready ? "good" : "warn");
  document.title = `Ringfill · ${location.host}`;
  replace($("#about"), [report.version, `up ${span(report.uptime_seconds)}`, plural(report.connections, "connection")].filter(Boolean).join(" · "));
  showReload(report.reload ?? {});
  showMembers(report.members);

  const names = Object.keys(report.groups).sort();
  if (names.join() !== [...groups.keys()].join()) setGroups(names);
  for (const [name, group] of groups) {
    record(group, { ...report.groups[name], time: performance.now() / 1000 });
    showGroup(group);
  }
}

function showReload({ error, needs_restart: settings }) {
  const node = $("#reload");
  node.hidden = !error && !settings;
  node.className = "notice " + (error ? "bad" : "warn");
  replace(node, error ? `The last reload failed, and the old config goes on serving.\n${error}` : `Changed, but not in force until a restart: ${settings?.join(", ")}`);
}

function showMembers(members) {
  ring($("#ring"), members);
  replace($("#members"), ...members.map((m, i) => {
    const swatch = html("i");
    swatch.style.background = memberColor(i);
    const notes = [m.self && "this node", m.weight > 1 && `weight ${m.weight}`, m.pending && `${count(m.pending)} unconfirmed`];
    return html("li", "", swatch,
      html("span", "name", html("code", "", withoutScheme(m.url)), " ", html("small", "", notes.filter(Boolean).join(", "))),
      html("span", "pill " + ({ up: "good", down: "bad" }[m.state] ?? "warn"), m.state),
      html("b", "", percent(m.share)));
  }));
}

const withoutScheme = (url) => url.replace(/^\w+:\/\//, "");

function setGroups(names) {
  const old = new Map(groups);
  groups.clear();
  for (const name of names) {
    groups.set(name, old.get(name) ?? { card: $("#group").content.firstElementChild.cloneNode(true), readings: [], samples: [] });
    const { card } = groups.get(name);
    card.dataset.group = $("h2", card).textContent = name;
  }
  $("#groups").replaceChildren(...[...groups.values()].map((g) => g.card));
  const chosen = $("#lookup-group").value;
  $("#lookup-group").replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
}

const hitsOf = (g) => g.hits + g.hot_hits + g.stale_hits + g.negative_hits;

function record(group, reading) {
  const last = group.readings.at(-1);
  if (last && (hitsOf(reading) < hitsOf(last) || reading.misses < last.misses || reading.loads < last.loads)) {
    group.readings = []; // a reload or a restart has reset the counters
  } else if (last) {
    group.samples = [...group.samples.filter((s) => s.time > reading.time - HISTORY_SECONDS), between(last, reading)];
  }
  group.readings = [...group.readings.slice(-RECENT_SAMPLES), reading];
}

// between works out the rates from one reading to a later one.
function between(from, to) {
  const hits = hitsOf(to) - hitsOf(from);
  const reads = hits + to.misses - from.misses;
  const elapsed = to.time - from.time || 1;
  const counts = to.load_latency.counts.map((n, i) => n - from.load_latency.counts[i]);
  return {
    time: to.time,
    ratio: reads ? hits / reads : null,
    rate: reads / elapsed,
    loads: (to.loads - from.loads) / elapsed,
    median: quantile(0.5, counts, to.load_latency.bounds),
    tail: quantile(0.99, counts, to.load_latency.bounds),
    bytes: to.bytes,
  };
}

// quantile takes the durations in a bucket to be evenly spread, as Prometheus does.
function quantile(q, counts, bounds) {
  let rank = q * counts.reduce((a, b) => a + b);
  if (rank <= 0) return null;
  for (const [i, bound] of bounds.entries()) {
    const floor = bounds[i - 1] ?? 0;
    if (rank <= counts[i]) return floor + ((bound - floor) * rank) / counts[i];
    rank -= counts[i];
  }
  return bounds.at(-1);
}

function showGroup({ card, readings, samples }) {
  const g = readings.at(-1), recent = between(readings[0], g);
  const or = (value, format) => (value === null ? DASH : format(value));
  const perSecond = (n) => count(Math.round(n * 10) / 10) + "/s";
  const tile = (name, headline, note, fields, format, top) => {
    replace($(`.${name} b`, card), headline);
    replace($(`.${name} small`, card), note);
    plot($(`.${name} .plot`, card), samples, fields, format, top);
  };
  const reads = hitsOf(g) + g.misses;
  tile("ratio", or(recent.ratio, percent), reads ? `${percent(hitsOf(g) / reads)} overall` : "no reads yet", ["ratio"], percent, 1);
  tile("rate", perSecond(recent.rate), `${perSecond(recent.loads)} loaded here`, ["rate"], perSecond);
  tile("latency", or(recent.median, seconds), recent.tail === null ? "no recent loads" : `median, p99 ${seconds(recent.tail)}`, ["median", "tail"], seconds);
  tile("memory", bytes(g.bytes), `${percent(g.bytes / g.memory)} of ${bytes(g.memory)}`, ["bytes"], bytes, g.memory);

  replace($(".counters", card), ...facts([
    ["entries", g.entries], ["hot copies", g.hot_entries], ["hits", hitsOf(g)], ["misses", g.misses], ["from peers", g.peer_fetches],
    ["loads", g.loads], ["failed", g.load_errors, g.load_errors ? "bad" : ""], ["loading", g.loading + g.queued],
    ["evictions", g.evictions], ["writes", g.puts + g.deletes + g.flushes],
  ].map(([name, n, tone]) => [name, count(n), tone])));
  showLoader(card, g);
}

function showLoader(card, { loader, backing_off: backingOff, recent_errors: errors }) {
  const [health, tone] = !loader.healthy ? ["loader down", "bad"] : backingOff ? ["backing off", "warn"] : ["healthy", "good"];
  $(".health", card).className = "pill health " + tone;
  replace($(".health", card), health);
  replace($(".loader", card), [
    `${loader.kind} loader ${loader.version.slice(0, 8)}`,
    loader.instances && plural(loader.instances, "instance"),
    loader.memory_bytes && bytes(loader.memory_bytes),
    loader.restarts && plural(loader.restarts, "restart"),
    loader.denied && plural(loader.denied, "denied call"),
  ].filter(Boolean).join(" · "));
  $(".last-error", card).hidden = !loader.last_error;
  replace($(".last-error", card), `Last restart: ${loader.last_error}`);

  $(".errors", card).hidden = !errors.length;
  replace($(".errors ol", card), ...errors.map((e) => html("li", "",
    html("span", "muted", new Date(e.time).toLocaleTimeString()),
    html("span", "pill bad", e.cause + (e.count > 1 ? ` ×${count(e.count)}` : "")),
    html("code", "", e.key),
    html("span", "muted", e.message))));
}

// lookUp returns the nodes that describe a key. It goes in the query, since a
// browser would tidy a path.
async function lookUp(group, key) {
  const path = `${encodeURIComponent(group)}?key=${encodeURIComponent(key)}`;
  const [ownerReply, reply] = await Promise.all([ask("v1/owner/" + path), ask("v1/cache/" + path, { Range: `bytes=0-${PREVIEW_BYTES - 1}` })]);
  const { owner } = await ownerReply.json();
  const header = (name) => reply.headers.get(name);
  const found = [["owner", owner && withoutScheme(owner)], ["cache", header("Cache-Status")?.replace("ringfill; ", "")]];
  const list = (pairs) => html("dl", "facts", ...facts(pairs.filter(([, value]) => value)));
  if (!reply.ok) {
    const problem = await reply.json();
    return [list(found), html("p", reply.status === 404 ? "warn" : "bad", `${reply.status} ${problem.title}: ${problem.detail}`)];
  }
  const data = new Uint8Array(await reply.arrayBuffer());
  const size = Number(header("Content-Range")?.split("/")[1] ?? data.length);
  const text = asText(data, size > data.length);
  const shown = text === null ? Math.min(data.length, HEX_BYTES) : data.length;
  return [
    list([...found, ["age", span(Number(header("Age")))], ["size", bytes(size)], ["type", header("Content-Type")]]),
    size ? html("pre", "", text?.trimEnd() ?? hexDump(data.subarray(0, shown))) : html("p", "muted", "The value is empty."),
    size > shown ? html("p", "muted", `These are the first ${bytes(shown)}.`) : "",
  ];
}

// asText returns null for bytes that are not readable text.
function asText(data, cutShort) {
  try {
    const text = new TextDecoder("utf-8", { fatal: true }).decode(data, { stream: cutShort });
    return /[\x00-\x08\x0e-\x1f]/.test(text) ? null : text;
  } catch {
    return null;
  }
}

let lookups = 0;
$("#lookup").addEventListener("submit", async (event) => {
  event.preventDefault();
  const mine = ++lookups;
  $("#answer").replaceChildren(html("p", "muted", "Asking…"));
  const nodes = await lookUp($("#lookup-group").value, $("#lookup-key").value)
    .catch((error) => [html("p", "bad", `The lookup failed: ${error.message}`)]);
  if (mine === lookups) $("#answer").replaceChildren(...nodes);
});

$("#login").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken($("#token").value.trim());
  $("#token").value = "";
  poll();
});

$("#forget").addEventListener("click", () => {
  setToken("");
  location.reload();
});

poll();
