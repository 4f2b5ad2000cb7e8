// The tree. A node is [player, key, names, odds, children, notes, facts, deviations,
// prospects].
//
// `children` are where each action leads if it is advised, and `deviations` where it
// leads if the player leaves here. Each is null if there is no such move, 0 if the page
// had no room for it, -1 - t if the game ends with the payoffs texts[t], and else a node.
// `notes` are the game's own words for what each action changes. `facts` are remarks on
// the node. `prospects` are what the player expects by obeying, by the best deviation, by
// the best one to an advised move, and by each deviation. Below a deviation, nodes lack
// the last two.

const nodes = dataOf("nodes");
const CHANCE = -1;
const LEVELS_IN_A_RUN = 10; // After so many, the indentation starts again from the left.
const OPEN_AT_FIRST = 3; // Moves of the likeliest play.

function showNode(index, deviator, depth) {
  const [player, key, names, odds, children, notes, facts, deviations, prospects] = nodes[index];
  const [obeying, best, bestAdvised, ...leaving] = texts[prospects] ?? [];
  const isFree = player === deviator;
  const box = make("div", depth && depth % LEVELS_IN_A_RUN === 0 ? "node wrapped" : "node");
  const advised = [], forbidden = [], others = [];
  texts[names].forEach((name, i) => {
    const label = texts[odds][i], note = texts[notes]?.[i] ?? "";
    const outlook = `${note} ${prospect(player, leaving[i])}`;
    const deviate = (tag) => move(make("span", "mark", tag), name, outlook, deviations[i], player, depth);
    if (children[i] !== null) {
      const lead = isFree ? make("span", "mark", label || "free move") : bar(label);
      advised.push(move(lead, name, note, children[i], deviator, depth));
      if (deviations?.[i] != null) others.push(deviate("regardless"));
    } else if (player !== CHANCE) {
      const how = label === "0%" ? "never advised" : "hardly ever advised";
      forbidden.push(deviations ? deviate(how) : make("div", "move unused", line(bar(how), name, note)));
    }
  });
  const remarks = make("span", "facts", [`Move ${depth + 1}.`, ...texts[facts]].join(" "));
  box.append(heading(player, key, isFree, obeying, best, remarks), ...advised, ...forbidden);
  if (others.length) {
    const title = `What if ${players[player]} leaves, and first picks a move that can be advised?`;
    const summary = make("summary", "", title, " ", make("span", "remark", prospect(player, bestAdvised)));
    box.append(make("details", "aside", summary, ...others));
  }
  return box;
}

function prospect(player, text) {
  return text ? `${players[player]} then expects ${text} by obeying.` : "";
}

function heading(player, key, isFree, obeying, best, remarks) {
  if (player === CHANCE) return make("p", "turn", make("b", "", "Chance"), " draws:", remarks);
  const name = make("b", "", nameOf(player));
  const title = isFree ? [name, " has left, and chooses freely."] : ["Advice to ", name];
  if (obeying) {
    const kind = best.endsWith("more than") ? "outlook positive" : "outlook";
    title.push(`, who expects ${obeying} by obeying. `, make("span", kind, `Leaving brings ${best} that.`));
  }
  const infoset = make("span", "infoset", "Infoset: ", make("code", "", texts[key][0]));
  return make("p", "turn", ...title, remarks, infoset);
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

if (nodes.length) {
  byId("root").append(showNode(0, null, 0));
  openLikeliest(byId("root").firstChild, OPEN_AT_FIRST);
}
