// Fetches the status every second, and draws the page from it.

import { count, entries, html, perSecond, table } from "./parts.js";
import { drawCycle, drawLatency, record } from "./plots.js";
import { drawRoutes, routesOf } from "./routes.js";

const [PERIOD_MS, PATIENCE_MS] = [1000, 10000];
/** The members that say what is wrong with an item. */
const COMPLAINTS = ["error", "metadata_error", "type_error", "launch_time_error", "last_error", "last_refusal"];

let previous = null;
let layout = {};

const byId = (id) => document.getElementById(id);

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** Leaves a part alone while it is the same, or while the reader is selecting text in it. */
function show(id, children) {
  const [part, selection] = [byId(id), getSelection()];
  const same = children.length === part.childNodes.length && children.every((it, at) => it.isEqualNode(part.childNodes[at]));
  if (!same && (selection.isCollapsed || !part.contains(selection.anchorNode))) part.replaceChildren(...children);
}

function verdict(state, text) {
  byId("verdict").className = `badge ${state}`;
  show("verdict", [html("span", {}, text)]);
  document.title = state === "Operational" ? "Taktgate" : "⚠ Taktgate";
}

/** Rows of where and what, for all that an item or its parts complain of. */
function findings(item, path) {
  const texts = COMPLAINTS.map((key) => item[key]);
  const counts = (key) => entries(item[key]).filter(([, it]) => it > 0).map(([why, it]) => `${count(it)} ${why}`);
  if (item.waiting_for) texts.push(`waits for ${item.waiting_for}`);
  if (item.state === "Error" && !texts.some(Boolean)) texts.push(item.path ?? "its source is silent, or its sample is stale");
  for (const key of ["dropped", "failed", "refused"]) {
    if (counts(key).length > 0) texts.push(`${key}: ${counts(key).join(", ")}`);
    texts.push(...entries(item[key]).filter(([, it]) => typeof it === "string").map(([name, why]) => `${name}: ${why}`));
  }
  texts.push(...entries(item.incompatible).map(([guid, why]) => `${guid} does not match: ${why}`));
  if (item.similar_topics?.length > 0) texts.push(`no peer is on the topic, but some are on ${item.similar_topics.join(", ")}`);
  for (const stream of Array.isArray(item.unmatched) ? item.unmatched : []) {
    const differences = stream.differences.map((it) => `${it.key} is ${it.seen}, and ${stream.nearest_reader} expects ${it.expected}`);
    texts.push(`no reader takes publisher ${stream.publisher_id ?? "with no id"}: ${differences.join("; ") || "the connection has none"}`);
  }
  const own = texts.filter((it) => typeof it === "string").map((text) => [path, text]);
  const parts = entries(item).filter(([, it]) => it && typeof it === "object");
  return own.concat(parts.flatMap(([key, it]) => findings(it, path ? `${path}.${key}` : key)));
}

function allFindings({ processes, clock, dds_errors, error, ...rest }) {
  return [
    ...entries(processes).filter(([, it]) => it.last_failure)
      .map(([name, it]) => [name, `restarted ${count(it.restarts)} times; last: ${it.last_failure}`]),
    ...(clock.fault ? [["clock", `not synchronised: ${clock.fault}`]] : []),
    ...entries(dds_errors).map(([name, why]) => [`dds.${name}`, why]),
    ...findings(rest, ""),
  ];
}

function draw({ time, status }) {
  const at = (root, path) => path.reduce((it, key) => it?.[key], root);
  const rate = (...path) => {
    const change = (at(status, path) ?? 0) - (at(previous?.status, path) ?? 0);
    return previous && !previous.status.error && time > previous.time && change >= 0 ? change / (time - previous.time) : null;
  };
  const routes = routesOf(status, layout);
  const failing = [...routes.map((it) => it.item), ...Object.values(status.writer_groups)].filter((it) => it.state === "Error");
  if (status.error) verdict("Error", status.error);
  else if (failing.length > 0) verdict("PreOperational", `Forwarding, with ${count(failing.length)} in error`);
  else verdict("Operational", "Forwarding");

  const { name, synchronised } = status.clock;
  const facts = [`version ${status.version}`, name && `clock ${name}${synchronised ? ", synchronised" : ""}`,
    status.pipelines.length > 0 && `pipelines on cores ${status.pipelines.map((it) => it.core).join(", ")}`];
  show("facts", [html("span", {}, facts.filter(Boolean).join(" · "))]);

  record(status, time);
  show("routes", drawRoutes(routes, rate));
  show("findings", table(["Where", "What"], allFindings(status)));
  show("latency", drawLatency(time));
  show("cycle", drawCycle(status, layout, time));
  const peers = entries(status.dds).flatMap(([own, it]) =>
    it.peers.map((peer) => [own, peer.vendor, peer.locators[0], peer.name ?? peer.guid_prefix]));
  show("peers", table(["Participant", "Stack", "Address", "Name"], peers));
  const interfaces = entries(status.interfaces).map(([interfaceName, { io, mode, counters }]) => {
    const frames = (way) => ["fast", "kernel"].map((path) => rate("interfaces", interfaceName, "counters", `${way}_${path}`))
      .reduce((a, b) => (a === null || b === null ? null : a + b));
    const drops = entries(counters).filter(([key, it]) => key.startsWith("dropped_") && it > 0);
    return [interfaceName, `${io} ${mode}`, perSecond(frames("received")), perSecond(frames("sent")),
      drops.map(([key, it]) => `${count(it)} ${key.slice("dropped_".length)}`).join(", ") || "0"];
  });
  show("interfaces", table(["Name", "Back end", "Received", "Sent", "Dropped"], interfaces));
}

async function refresh() {
  const snapshot = await get("snapshot.json");
  if (snapshot.time === previous?.time) return;
  const { pid, generation } = snapshot.status.processes.supervisor;
  const version = `${pid}-${generation}`;
  if (!snapshot.status.error && layout.version !== version) {
    layout = { ...(await get("layout.json")), version };
    byId("schedule").hidden = !layout.has_timeline;
    if (layout.has_timeline) byId("schedule").querySelector("img").src = `timeline.svg?${version}`;
  }
  draw(snapshot);
  previous = snapshot;
}

async function run() {
  const failure = await refresh().catch((error) => error);
  if (failure) verdict("Error", `No answer from the gateway: ${failure.message}`);
  document.querySelector("main").classList.toggle("stale", Boolean(failure));
  setTimeout(run, PERIOD_MS);
}

run();
