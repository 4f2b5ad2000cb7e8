// Steps through a Markov game.
//
// A position is [drawing, movers, moves, lastRewards]. A mover is [player, names], and
// the moves go through their actions with the last mover's changing fastest. A move is
// [rewards, odds, ...targets]. If `odds` has one more entry than there are targets, that
// is for the game's end. `lastRewards` replace the moves' own at the last step, if given.
//
// `advice` has a table for each kind: a part's ordinary advice, then its punishment of
// each player, then the next part. A table has a list of stretches for each position. A
// stretch is [firstStep, advised moves, their shares, figures], and the figures are three
// for each player: what obeying brings, what leaving does, and the difference.
//
// With `drawsHistory`, a drawing may show more than its position holds, such as a score.

const { horizon, steps, drawsHistory, start, positions, parts, advice, visited } = dataOf("graph");
const MOST_CELLS = 3000; // A larger grid shows only the rows and columns that have advice.
const NOBODY = -1;
const OLD_DRAWING = "Positions are drawn as when play first gets there. Any total, count or list of moves in a drawing is from then, and not from your path.";
let trail = []; // Each entry is { part, step, place, punished }. Before play, step is -1.

function stretchesOf({ part, place, punished }) {
  const kind = parts.slice(0, part).reduce((sum, [, threats]) => sum + 1 + threats, 0);
  return advice[kind + 1 + punished][place] ?? [];
}

function stretchAt(there) {
  return there.step < steps && stretchesOf(there).findLast(([firstStep]) => firstStep <= there.step);
}

function actionsOf(move, movers) {
  return movers.map(([, names], k) => {
    const stride = movers.slice(k + 1).reduce((product, [, later]) => product * texts[later].length, 1);
    return Math.floor(move / stride) % texts[names].length;
  });
}

function drawingOf(place) {
  return make("pre", "drawing", texts[positions[place][0]][0]);
}

function button(className, onClick, ...content) {
  const element = make("button", className, ...content);
  element.addEventListener("click", onClick);
  return element;
}

function go(...entries) {
  trail = entries;
  show();
  byId("where").focus();
}

function begin(part) {
  const isPlain = start.length === 3 && texts[start[1]].length === 1 && positions[start[2]];
  return { part, step: isPlain ? 0 : -1, place: isPlain ? start[2] : null, punished: NOBODY };
}

function show() {
  const now = trail.at(-1);
  byId("back").setAttribute("aria-disabled", trail.length === 1);
  byId("where").textContent = now.step < 0 ? "Before the first move" : `At step ${now.step.toLocaleString("en")}`;
  if (byId("part")) byId("part").value = now.part;
  showJumps(now);
  if (now.step < 0) return byId("stage").replaceChildren(outcomes(now, start, () => NOBODY));
  const [, advised, shares, figures] = stretchAt(now);
  const odds = new Map(advised.map((move, k) => [move, texts[shares][k]]));
  const sides = make("div", "sides", drawingOf(now.place), values(now, texts[figures]));
  const banner = now.punished === NOBODY ? [] : [make(
    "p", "punishment", nameOf(now.punished),
    " has left, and the mediator has noticed. From now on it advises this punishment.",
  )];
  const caveat = drawsHistory && now.step > 0 ? [make("p", "caveat", OLD_DRAWING)] : [];
  byId("stage").replaceChildren(...banner, sides, ...caveat, ...grid(now, odds), make("div", "next"));
}

// Offers the steps at which this position's advice or figures change.
function showJumps(now) {
  const changes = now.step < 0 ? [] : stretchesOf(now).map(([step]) => step);
  const offered = changes.filter((step) => step < steps && (step > 0 || now.punished === NOBODY));
  const listed = [...new Set([now.step, ...offered])].sort((a, b) => a - b);
  byId("jump").replaceChildren(...listed.map((step) => new Option(`Step ${step}`, step, false, step === now.step)));
  byId("jump").hidden = listed.length === 1;
}

function values({ part, place, punished }, figures) {
  const movers = positions[place][1].map(([player]) => player);
  const most = parts[part][1] && punished === NOBODY ? "at most " : "";
  const lines = players.map((_, player) => {
    const [obeying, leaving, gain] = figures.slice(3 * player, 3 * player + 3);
    const more = numberIn(gain) > 0;
    const beside = gain === "0" ? "the same" : more ? `${gain} more` : `${gain.slice(1)} less`;
    let cells = [obeying, movers.includes(player) ? `${most}${leaving} (${beside})` : "not to move"];
    if (punished !== NOBODY) cells = player === punished ? ["has left", leaving] : [obeying, "still obeys"];
    const kind = more && punished === NOBODY && movers.includes(player) ? "positive" : "";
    return make("tr", "", make("th", "", nameOf(player)), make("td", "", cells[0]), make("td", kind, cells[1]));
  });
  const titles = ["From here on", "By obeying", "By leaving"].map((title) => make("th", "", title));
  return make("table", "values", make("tr", "", ...titles), ...lines);
}

function grid(now, odds) {
  const [, movers, moves] = positions[now.place], [[first, rowNames], ...rest] = movers;
  const width = moves.length / texts[rowNames].length;
  const labelOf = (move, from) => actionsOf(move, movers).map((a, k) => texts[movers[k][1]][a]).slice(from).join(", ");
  const kept = (count, of) => moves.length <= MOST_CELLS
    ? [...Array(count).keys()]
    : [...new Set([...odds.keys()].map(of))].sort((a, b) => a - b);
  const rows = kept(texts[rowNames].length, (move) => Math.floor(move / width));
  const columns = kept(width, (move) => move % width);
  const cell = (move) => {
    const share = odds.get(move) ?? "0%";
    const element = button("cell", () => pick(now, move, odds, element), share);
    element.style.setProperty("--share", numberIn(share) / 100);
    element.setAttribute("aria-label", `${labelOf(move, 0)}: ${share}`);
    return make("td", "", element);
  };
  const header = (text, scope) => Object.assign(make("th", "", make("bdi", "", text)), { scope });
  const lines = rows.map((row) => make("tr", "", header(texts[rowNames][row], "row"), ...columns.map((k) => cell(row * width + k))));
  if (rest.length) lines.unshift(make("tr", "", make("td", ""), ...columns.map((k) => header(labelOf(k, 1), "col"))));
  const whose = rest.length
    ? `Rows are the actions of ${players[first]}, and columns those of ${rest.map(([p]) => players[p]).join(", ")}.`
    : `Only ${players[first]} moves.`;
  const cut = moves.length > MOST_CELLS ? " Actions that are never advised are left out." : "";
  const table = make("table", "joint", ...lines);
  table.addEventListener("keydown", moveFocus);
  return [make("p", "", `${whose} Each cell shows how often its move is advised. Pick one to go on.${cut}`), make("div", "wide", table)];
}

function moveFocus(event) {
  const [down, right] = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key] ?? [];
  if (down === undefined) return;
  const cell = event.target.parentNode, row = event.currentTarget.rows[cell.parentNode.rowIndex + down];
  row?.cells[cell.cellIndex + right]?.querySelector("button")?.focus();
  event.preventDefault();
}

// Returns who may be punished after a move. A move can be advised, and also be played by
// someone who was advised another. The mediator punishes the first who differs.
function explanations(now, move, odds) {
  if (!parts[now.part][1] || now.punished !== NOBODY || now.step + 1 === horizon) return [now.punished];
  const movers = positions[now.place][1], played = actionsOf(move, movers);
  const differing = [...odds.keys()].map((other) => actionsOf(other, movers).flatMap((a, k) => (a === played[k] ? [] : [movers[k][0]])));
  const fewest = differing.some((each) => each.length <= 1) ? 1 : Infinity;
  return [...new Set(differing.filter((each) => each.length <= fewest).map((each) => each[0] ?? NOBODY))].sort((a, b) => a - b);
}

function pick(now, index, odds, cell) {
  const [, , moves, lastRewards] = positions[now.place], isLast = now.step + 1 === horizon;
  const move = isLast ? [lastRewards?.[index] ?? moves[index][0], null] : moves[index];
  const reasons = explanations(now, index, odds), next = byId("stage").querySelector(".next");
  for (const other of byId("stage").querySelectorAll(".cell")) other.setAttribute("aria-pressed", other === cell);
  const choices = reasons.map((player, k) => {
    const input = Object.assign(make("input", ""), { type: "radio", name: "reason", value: player, checked: k === 0 });
    return make("label", "", input, player === NOBODY ? " It was the advice." : ` ${players[player]} left, and was advised another action.`);
  });
  const isOpen = reasons.length > 1 || reasons[0] !== now.punished;
  const why = isOpen ? [make("fieldset", "", make("legend", "", "Why was this move played?"), ...choices)] : [];
  const punished = () => Number(next.querySelector("input:checked")?.value ?? now.punished);
  next.replaceChildren(...why, outcomes(now, move, punished));
  const list = next.querySelector(".outcomes");
  (next.querySelector("input, button") ?? Object.assign(list, { tabIndex: -1 })).focus();
}

function outcomes(now, [rewards, odds, ...targets], punished) {
  const chances = texts[odds] ?? ["100%"];
  const options = targets.map((place, k) => {
    const after = () => ({ part: now.part, step: now.step + 1, place, punished: punished() });
    if (!positions[place] || now.step + 1 >= steps) return make("div", "outcome unused", bar(chances[k]), "What follows is not in the page.");
    return button("outcome", () => go(...trail, after()), bar(chances[k]), "Go on to", drawingOf(place));
  });
  if (chances.length > targets.length) options.push(make("div", "outcome", bar(chances.at(-1)), "The game ends."));
  const paid = texts[rewards].map((reward, player) => `${reward} to ${players[player]}`).join(", ");
  const mean = chances.length > 1 ? " on average" : "";
  const payment = now.step < 0 ? "Chance draws the first position." : `This move pays ${paid}${mean}.`;
  return make("div", "outcomes", make("p", "", payment), make("div", "options", ...options));
}

for (const [place, visits, part, step] of visited) {
  const there = { part, step, place, punished: NOBODY };
  const jump = stretchAt(there) ? [button("", () => go(...trail, there), `Go to step ${step}`)] : [];
  byId("visited").querySelector("table").append(make("tr", "", make("td", "", drawingOf(place)), make("td", "", visits), make("td", "", ...jump)));
}
byId("back").addEventListener("click", () => {
  if (trail.length > 1) trail.pop();
  show();
});
byId("restart").addEventListener("click", () => go(begin(trail.at(-1).part)));
byId("jump").addEventListener("change", (event) => {
  trail.push({ ...trail.at(-1), step: Number(event.target.value) });
  show();
});
byId("part")?.addEventListener("change", (event) => {
  trail = [begin(Number(event.target.value))];
  show();
});
trail = [begin(0)];
if (trail[0].step === 0 && !stretchAt(trail[0])) trail[0].step = -1;
show();
