// The routes as a picture: OPC UA on the left, DDS on the right, and a box for each route between them.

import { count, entries, label, omitted, perSecond, svg } from "./parts.js";

const MOST = 100;
const [ROW, BOX, WIDTH] = [52, 42, 1160];
const [LEFT, MIDDLE, RIGHT] = [{ x: 1, width: 250 }, { x: 380, width: 380 }, { x: 879, width: 280 }];

const topic = (end) => end && [end.topic, `DDS ${end.participant} · ${end.matched} matched`];

/** Each route of any kind. `flow` is 1 into DDS, -1 out of it and 0 for both; `counter` is the path of what it carries. */
export function routesOf(status, layout) {
  const way = (it) => it?.link ? `${it.link.url} · ${it.state}` : `PubSub on ${it?.interface}`;
  const connection = (name) => name && [name, way(status.connections[name])];
  const routes = [];
  for (const [name, item] of entries(status.readers)) {
    routes.push({ name, item, kind: "reader", flow: 1, counter: ["readers", name, "forwarded"],
      left: connection(layout.readers?.[name]?.connection ?? item.connection), right: topic(item.dds) });
  }
  for (const [name, item] of entries(status.writers)) {
    const place = layout.writers?.[name] ?? {};
    routes.push({ name, item, kind: "writer", note: place.group && `in ${place.group}`, flow: -1,
      counter: ["writers", name, "sent"], left: connection(place.connection ?? item.connection),
      right: topic(item.dds) ?? (place.reader && [place.reader, "reader"]) ?? (item.from && [item.from, "through the control plane"]) });
  }
  for (const [owner, subscription] of entries(status.subscriptions)) {
    for (const [name, item] of entries(subscription.outputs)) {
      routes.push({ name, item, kind: "output", flow: 1, counter: ["subscriptions", owner, "outputs", name, "written"],
        left: [owner, "OPC UA subscription"], right: topic(item.dds) });
    }
  }
  for (const [name, item] of entries(status.service_sets)) {
    routes.push({ name, item, kind: "service set", flow: 0, counter: ["service_sets", name, "answered"],
      left: [name, "OPC UA services"], right: topic(item.dds[0]) });
  }
  for (const kind of ["responder", "requestor"]) {
    for (const [name, item] of entries(status[`${kind}s`])) {
      routes.push({ name, item, kind, flow: 0, counter: [`${kind}s`, name, "succeeded"],
        left: connection(item.connection), right: topic(item.dds[0]) });
    }
  }
  for (const [owner, server] of entries(status.opcua_servers)) {
    for (const [participant, topics] of entries(server.topics)) {
      for (const [name, item] of entries(topics)) {
        routes.push({ name, item, kind: "topic", flow: item.writer ? 0 : -1,
          counter: ["opcua_servers", owner, "topics", participant, name, "received"],
          left: [owner, `OPC UA server · ${server.connections} clients`], right: topic(item.reader ?? item.writer) });
      }
    }
  }
  return routes;
}

/** The boxes at one side, each as near as may be to the middle of its routes. */
function side(routes, which, column) {
  const nodes = new Map();
  routes.forEach((route, row) => {
    if (!route[which]) return;
    const key = JSON.stringify(route[which]);
    if (!nodes.has(key)) nodes.set(key, { texts: route[which], rows: [] });
    nodes.get(key).rows.push(row);
  });
  const [boxes, heights] = [[], []];
  for (const { texts, rows } of nodes.values()) {
    const together = rows.at(-1) - rows[0] < rows.length;
    const y = (together ? (rows[0] + rows.at(-1)) / 2 : rows[rows.length >> 1]) * ROW + 1;
    rows.forEach((row) => (heights[row] = y + BOX / 2));
    boxes.push(svg("rect", { ...column, y, height: BOX, rx: 6, class: "node" }),
      label(column.x + 12, y + 18, "strong", texts[0], 27), label(column.x + 12, y + 34, "dim", texts[1], 36));
  }
  return { boxes, heights };
}

/** A curve from left to right, with its arrowheads beside the route's box. */
function link([x1, y1], [x2, y2], [tipX, tipY], flow, idle) {
  const bend = (x1 + x2 - 24) / 2;
  const head = (way) => svg("path", { class: "state", d: `M${tipX + (flow ? 5 : 11) * way} ${tipY}l${-10 * way} -5v10z` });
  return [svg("path", { class: idle ? "link idle" : "link", d: `M${x1} ${y1}C${bend} ${y1} ${bend} ${y2} ${x2 - 24} ${y2}h24` }),
    flow ? head(flow) : [head(1), head(-1)]];
}

export function drawRoutes(all, rate) {
  if (all.length === 0) return [];
  const sound = (route) => route.item.state === "Operational";
  const routes = all.length > MOST ? all.toSorted((a, b) => sound(a) - sound(b)).slice(0, MOST) : all;
  const [left, right] = [side(routes, "left", LEFT), side(routes, "right", RIGHT)];
  const [start, end] = [MIDDLE.x, MIDDLE.x + MIDDLE.width];
  const rows = routes.map(({ name, item, kind, note, flow, counter }, row) => {
    const [y, carried] = [row * ROW + 1, rate(...counter)];
    const axis = y + BOX / 2;
    const dropped = Object.values(item.dropped).reduce((sum, it) => sum + it, 0);
    const facts = [[kind, note].join(" ").trim(), dropped && `${count(dropped)} dropped`, item.lost && `${count(item.lost)} lost`];
    return svg("g", { class: item.state },
      row in left.heights ? link([LEFT.x + LEFT.width, left.heights[row]], [start, axis], [start - 14, axis], flow, !carried) : [],
      row in right.heights ? link([end, axis], [RIGHT.x, right.heights[row]], [end + 14, axis], flow, !carried) : [],
      svg("rect", { ...MIDDLE, y, height: BOX, rx: 6, class: "route" }),
      label(start + 12, y + 18, "strong", name, 28), label(start + 12, y + 34, "dim", facts.filter(Boolean).join(" · "), 42),
      label(end - 12, y + 18, "strong end", perSecond(carried)), label(end - 12, y + 34, "dim state end", item.state));
  });
  const height = (routes.length - 1) * ROW + BOX + 2;
  return [svg("svg", { viewBox: `0 0 ${WIDTH} ${height}` }, rows, left.boxes, right.boxes), ...omitted(all, MOST)];
}
