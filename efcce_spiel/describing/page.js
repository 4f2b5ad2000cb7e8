// What the page's scripts share. All text goes in as text, never as markup.
"use strict";

// `texts` holds lists of strings. All other data refers to them by their index.
const players = dataOf("players"), texts = dataOf("texts");

function byId(id) {
  return document.getElementById(id);
}

function dataOf(name) {
  return JSON.parse(byId(`${name}-data`).textContent);
}

function make(name, className, ...content) {
  const element = document.createElement(name);
  element.className = className;
  element.append(...content);
  return element;
}

function nameOf(player) {
  return make("bdi", "", players[player]);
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

function line(lead, name, remark) {
  const wrappable = name.split(/(?=\()/).flatMap((part) => [part, make("wbr", "")]);
  const label = make("bdi", "name", ...wrappable);
  return make("span", "line", lead, label, make("span", "remark", remark));
}
