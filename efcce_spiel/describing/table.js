// The table. A row is [player, seen, names, odds, hasPolicy, reach, gain, reachRank,
// gainRank]. `seen` is the infoset's string, and then the draws that the player knows.

const { rows, total, isSample } = dataOf("table");
const ROWS_AT_A_TIME = 30;
const table = byId("strategy").querySelector("table");
const sortKeys = {
  Player: (row) => row[0],
  Infoset: (row) => texts[row[1]][0],
  Reach: (row) => row[7],
  Gain: (row) => row[8],
};
let sorted = rows, matching = rows, phrases = [];

function keyAndKnown(seen) {
  const [key, ...draws] = texts[seen];
  return [key, draws.length ? `Knows ${draws.join(", ")}` : ""];
}

function showRow([player, seen, names, odds, hasPolicy, reach, gain]) {
  const advice = texts[names].map((name, i) => line(bar(texts[odds][i]), name, ""));
  if (!advice.length) advice.push(make("div", "unused", "Not reached when all obey"));
  if (!hasPolicy) advice.unshift(make("div", "unlearned", "No policy here, so it advises at random"));
  const [key, known] = keyAndKnown(seen);
  return make(
    "tr", "",
    make("td", "player", nameOf(player)),
    make("td", "key", make("code", "", key), ...(known ? [make("small", "", known)] : [])),
    make("td", "reach", reach),
    make("td", "advice", ...advice),
    make("td", numberIn(gain) > 0 ? "gain positive" : "gain", gain),
  );
}

function counted(number) {
  return number.toLocaleString("en");
}

function status(shown) {
  const held = isSample ? "infosets that its plays met" : `${counted(rows.length)} of the ${counted(total)} infosets`;
  const among = isSample || rows.length < total
    ? ` The page holds only ${held}, so there may be ${matching.length ? "more" : "one"} among the rest.`
    : "";
  if (!matching.length) return among ? `None of the rows here matches.${among}` : "No infoset matches.";
  const having = phrases.length > 1 ? ` with ${phrases.map((each) => `“${each}”`).join(" and ")}` : "";
  return `Showing ${counted(shown)} of ${counted(matching.length)}${having}.${phrases.length ? among : ""}`;
}

function showFirst(count) {
  const shown = matching.slice(0, count);
  table.tBodies[0].replaceChildren(...shown.map(showRow));
  byId("count").textContent = status(shown.length);
  byId("more").hidden = shown.length === matching.length;
}

function plain(text) {
  return text.toLowerCase().trim().split(/\s+/).join(" ");
}

// Words that stand together in some row stay together, as "player 0" and "round 2" do.
function phrasesOf(wanted, haystacks) {
  const found = [];
  for (const word of plain(wanted).split(" ").filter(Boolean)) {
    const longer = `${found.at(-1)} ${word}`;
    if (found.length && haystacks.some((each) => each.includes(longer))) found[found.length - 1] = longer;
    else found.push(word);
  }
  return found;
}

function filter() {
  const wanted = byId("filter").value, withActions = byId("with-actions").checked;
  const partsOf = ([player, seen, names]) => [players[player], ...keyAndKnown(seen), ...(withActions ? texts[names] : [])];
  const haystacks = wanted.trim() ? sorted.map((row) => partsOf(row).map(plain).join("\n")) : [];
  phrases = phrasesOf(wanted, haystacks);
  matching = sorted.filter((_, i) => phrases.every((each) => haystacks[i].includes(each)));
  showFirst(ROWS_AT_A_TIME);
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

for (const button of table.querySelectorAll("button")) {
  button.addEventListener("click", () => {
    sortBy(button.parentNode);
    button.focus(); // Not every browser gives a button the focus when it is tapped.
  });
}
byId("filter").addEventListener("input", filter);
byId("with-actions").addEventListener("change", filter);
byId("more").addEventListener("click", () => {
  const before = table.tBodies[0].rows.length;
  showFirst(before + ROWS_AT_A_TIME);
  if (byId("more").hidden) { // A hidden button would drop the focus.
    const firstNew = table.tBodies[0].rows[before];
    firstNew.tabIndex = -1;
    firstNew.focus();
  }
});
if (rows.length > ROWS_AT_A_TIME) sortBy(table.rows[0].cells[2]); // By reach.
else filter();
