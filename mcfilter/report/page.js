"use strict";
const point = document.getElementById("case"), state = document.getElementById("state");

function choose() {
  const chosen = { point: point.value, case: point.selectedOptions[0].dataset.of, state: state.value };
  for (const part of document.querySelectorAll(".part")) {
    const showsAll = chosen.state === "all" && part.querySelector("figure");
    part.hidden = Object.keys(chosen).some(
      key => part.dataset[key] && !part.dataset[key].split(" ").includes(chosen[key]) && !(key === "state" && showsAll));
  }
  for (const section of document.querySelectorAll("section.figures")) {
    section.hidden = !section.querySelector(".part:not([hidden])");
  }
}

function sortBy(header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1, body = header.closest("table").tBodies[0];
  const key = row => {
    const cell = row.cells[header.cellIndex];
    return parseFloat(cell.dataset.order ?? cell.textContent.replace(/[,~]|at most/g, ""));
  };
  const text = row => row.cells[header.cellIndex].textContent;
  const isText = header.textContent === "filter" || [...body.rows].every(row => isNaN(key(row)));
  body.append(...[...body.rows].sort((a, b) => isText
    ? sign * text(a).localeCompare(text(b))
    : isNaN(key(a)) - isNaN(key(b)) || sign * (key(a) - key(b))));
  for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

for (const header of document.querySelectorAll("table.leaderboard th")) {
  const button = document.createElement("button");
  button.append(...header.childNodes);
  header.append(button);
  header.addEventListener("click", () => sortBy(header));
}
for (const select of [point, state]) {
  select.addEventListener("change", choose);
  select.parentNode.hidden = select.options.length < 2;
}
document.querySelector(".controls").hidden = false;
choose();
