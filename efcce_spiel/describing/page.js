// Shows the data that page.py wrote. All text goes in as text, never as markup.
"use strict";

// `texts` holds lists of strings. Rows and nodes refer to them by their index.
const [players, texts, rows, nodes] = ["players", "texts", "rows", "nodes"].map(
  (name) => JSON.parse(byId(`${name}-data`).textContent),
);
const CHANCE = -1;
const DEEPEST_INDENT = 10;
const OPEN_AT_FIRST = 3; // Moves of the likeliest play.
const ROWS_AT_A_TIME = 30;

function byId(id) {
  return document.getElementById(id);
}

function make(name, className, ...content) {
  const element = document.createElement(name);
  element.className = className;
  element.append(...content);
  return element;
}

// A figure is text, such as "41.7%", "<0.01%" or "0.2 ± 0.01".
function numberIn(figure) {
  return figure.startsWith("<") ? 0 : parseFloat(figure.replace(">", "")) || 0;
}

function bar(share) {
  const element = make("span", "bar", share);
  element.style.setProperty("--share", numberIn(share) / 100);
  return element;
}

// The tree. A node is [player, key, names, odds, children, deviations, prospects].
// `children` are where each action leads if it is advised, and `deviations` where it
// leads if the player stops listening here. Each is null if there is no such move, 0 if
// the page had no room for it, -1 - t if the game ends with the payoffs texts[t], and
// else a node. `prospects` are what the player expects by obeying, by the best deviation
// to an advised move, and by each deviation. Below a deviation, nodes lack the last two.

function showNode(index, deviator, depth) {
  const [player, key, names, odds, children, deviations, prospects] = nodes[index];
  const [obeying, best, ...leaving] = texts[prospects] ?? [];
  const isFree = player === deviator;
  const box = make("div", depth > DEEPEST_INDENT ? "node flat" : "node");
  const advised = [], forbidden = [], others = [];
  texts[names].forEach((name, i) => {
    const label = texts[odds][i];
    const outlook = prospect(player, leaving[i]);
    const deviate = (lead) => move(lead, name, outlook, deviations[i], player, depth);
    if (children[i] !== null) {
      const lead = isFree ? make("span", "mark", label || "free move") : bar(label);
      advised.push(move(lead, name, "", children[i], deviator, depth));
      if (deviations?.[i] != null) others.push(deviate(make("span", "mark", "regardless")));
    } else if (player !== CHANCE) {
      const how = label === "0%" ? "never advised" : "hardly ever advised";
      forbidden.push(
        deviations
          ? deviate(make("span", "mark", how))
          : make("div", "move unused", line(bar(how), name, "")),
      );
    }
  });
  box.append(heading(player, key, isFree, obeying), ...advised, ...forbidden);
  if (others.length) {
    const title = `What if ${players[player]} stops listening, and picks a move that is sometimes advised?`;
    const summary = make("summary", "", title, " ", make("span", "remark", prospect(player, best)));
    box.append(make("details", "aside", summary, ...others));
  }
  return box;
}

function prospect(player, text) {
  return text ? `${players[player]} then expects ${text} by obeying.` : "";
}

function heading(player, key, isFree, obeying) {
  if (player === CHANCE) return make("p", "turn", make("b", "", "Chance"), " draws:");
  const name = make("b", "", make("bdi", "", players[player]));
  const title = isFree
    ? [name, " has stopped listening, and chooses freely."]
    : ["Advice to ", name, obeying ? `, who expects ${obeying} by obeying` : ""];
  const infoset = make("span", "infoset", "Infoset: ", make("code", "", texts[key][0]));
  return make("p", "turn", ...title, infoset);
}

function line(lead, name, remark) {
  const wrappable = name.split(/(?=\()/).flatMap((part) => [part, make("wbr", "")]);
  const label = make("bdi", "name", ...wrappable);
  return make("span", "line", lead, label, make("span", "remark", remark));
}

function move(lead, name, outlook, child, deviator, depth) {
  const kind = deviator === null ? "move" : "move deviating";
  if (child < 0) {
    const payoffs = texts[-1 - child].map((payoff, p) => `${players[p]} gets ${payoff}`);
    const remark = `${outlook} Here the game ends: ${payoffs.join(", ")}.`;
    return make("div", kind, line(lead, name, remark));
  }
  if (child === 0) {
    return make("div", kind, line(lead, name, `${outlook} What follows is not shown.`));
  }
  const summary = make("summary", "", line(lead, name, outlook));
  const details = make("details", kind, summary);
  const fill = () => summary.nextSibling ?? details.append(showNode(child, deviator, depth + 1));
  summary.addEventListener("click", fill); // Enter and Space click it too.
  details.addEventListener("toggle", fill);
  return details;
}

function openLikeliest(box, movesLeft) {
  const share = (move) => numberIn(move.querySelector(".bar").textContent);
  const moves = [...box.querySelectorAll(":scope > .move:not(.deviating)")];
  const likeliest = moves.reduce((a, b) => (share(b) > share(a) ? b : a), moves[0]);
  if (movesLeft && moves.length <= 12 && likeliest?.matches("details")) {
    likeliest.firstChild.click();
    openLikeliest(likeliest.lastChild, movesLeft - 1);
  }
}

// The table. A row is [player, key, names, odds, reach, gain].

const table = byId("strategy").querySelector("table");
const sortKeys = {
  Player: (row) => row[0],
  Infoset: (row) => texts[row[1]][0],
  Reach: (row) => numberIn(row[4]),
  Gain: (row) => numberIn(row[5]),
};
let sorted = rows, matching = rows;

function showRow([player, key, names, odds, reach, gain]) {
  const advice = texts[names].map((name, i) => line(bar(texts[odds][i]), name, ""));
  return make(
    "tr", "",
    make("td", "player", make("bdi", "", players[player])),
    make("td", "key", make("code", "", texts[key][0])),
    make("td", "reach", reach),
    make("td", "advice", ...(advice.length ? advice : [make("div", "unused", "Not reached when all obey")])),
    make("td", numberIn(gain) > 0 ? "gain positive" : "gain", gain),
  );
}

function showMore() {
  const body = table.tBodies[0], start = body.rows.length;
  body.append(...matching.slice(start, start + ROWS_AT_A_TIME).map(showRow));
  const counts = [body.rows.length, matching.length].map((n) => n.toLocaleString("en"));
  byId("count").textContent = matching.length ? `Showing ${counts.join(" of ")}.` : "No infoset matches.";
  byId("more").hidden = body.rows.length === matching.length;
}

function filter() {
  const wanted = byId("filter").value.trim().toLowerCase();
  const has = (text) => text.toLowerCase().replaceAll("\n", " ").includes(wanted);
  matching = sorted.filter(([p, key, names]) => [players[p], ...texts[key], ...texts[names]].some(has));
  table.tBodies[0].replaceChildren();
  showMore();
}

function sortBy(header) {
  const title = header.textContent, keyOf = sortKeys[title];
  const before = header.getAttribute("aria-sort");
  const rises = before ? before === "descending" : ["Player", "Infoset"].includes(title);
  for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", rises ? "ascending" : "descending");
  const compare = (a, b) => (keyOf(a) > keyOf(b)) - (keyOf(a) < keyOf(b));
  sorted = [...rows].sort(rises ? compare : (a, b) => compare(b, a));
  filter();
}

if (nodes.length) {
  byId("root").append(showNode(0, null, 0));
  openLikeliest(byId("root").firstChild, OPEN_AT_FIRST);
}
for (const button of table.querySelectorAll("button")) {
  button.addEventListener("click", () => sortBy(button.parentNode));
}
byId("filter").addEventListener("input", filter);
byId("more").addEventListener("click", showMore);
if (rows.length > ROWS_AT_A_TIME) sortBy(table.rows[0].cells[2]); // By reach.
else filter();
