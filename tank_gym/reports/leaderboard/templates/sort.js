// The first press on a heading puts the best on top, and the next one reverses that.
for (const table of document.querySelectorAll("table.sortable")) {
  const body = table.querySelector("tbody.ranked");
  const ranked = [...body.rows];
  let position = 0;
  for (const heading of table.tHead.rows[0].cells) {
    const column = position;
    position += heading.colSpan;
    heading.querySelector("button")?.addEventListener("click", () => {
      const opposite = { ascending: "descending", descending: "ascending" };
      const order = opposite[heading.getAttribute("aria-sort")] ?? heading.dataset.best;
      table.querySelector("[aria-sort]").removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", order);
      const sign = order === "ascending" ? 1 : -1;
      body.append(...[...ranked].sort((a, b) => sign * compare(a.cells[column], b.cells[column])));
    });
  }
}

function compare(one, other) {
  const value = (cell) => cell.dataset.value ?? cell.textContent.replaceAll(",", "");
  if (one.tagName === "TD") return value(one) - value(other);
  const name = (cell) => cell.querySelector(".name").textContent;
  return name(one).localeCompare(name(other), "en", { numeric: true });
}
