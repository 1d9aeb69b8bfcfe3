"use strict";

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const descending = heading.getAttribute("aria-sort") === "ascending";
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const numeric = heading.classList.contains("n");
  const order = new Intl.Collator("en", { numeric: true }).compare;
  const sign = descending ? -1 : 1;
  const rows = [...body.rows].sort((first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]);
    if (!numeric) return sign * order(a.textContent, b.textContent);
    const [x, y] = [a, b].map((cell) => parseFloat(cell.dataset.v));
    // Cells without a value stay at the end in both directions.
    return isNaN(x) || isNaN(y) ? isNaN(x) - isNaN(y) : sign * (x - y);
  });
  body.append(...rows);
}

function choose(changed) {
  const top = changed.getBoundingClientRect().top;
  for (const select of document.getElementsByName(changed.name)) {
    const index = [...select.options].findIndex((option) => option.value === changed.value);
    if (index < 0) continue;
    select.selectedIndex = index;
    const options = select.closest(".choice").querySelectorAll(":scope > .option");
    options.forEach((option, place) => (option.hidden = place !== index));
  }
  window.scrollBy({ top: changed.getBoundingClientRect().top - top, behavior: "instant" });
}

document.addEventListener("click", (event) => {
  const heading = event.target.closest("table.data th");
  if (heading) sortBy(heading);
});
document.addEventListener("change", (event) => choose(event.target));
