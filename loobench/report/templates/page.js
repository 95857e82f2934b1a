function sortKey(cell) {
  const value = cell.dataset.value;
  return value === undefined ? cell.textContent.trim() : Number(value.replace("inf", "Infinity"));
}

function compareKeys(a, b, direction) {
  if (typeof a === "string" || typeof b === "string") {
    return direction * String(a).localeCompare(String(b), undefined, { numeric: true });
  }
  // A missing value goes last in both directions.
  if (Number.isNaN(a) || Number.isNaN(b)) return Number.isNaN(a) - Number.isNaN(b);
  return direction * ((a > b) - (a < b));
}

function sortBy(header) {
  const body = header.closest("table").tBodies[0];
  const direction = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.parentElement.children) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const keyed = [...body.rows].map((row) => [sortKey(row.cells[header.cellIndex]), row]);
  keyed.sort((a, b) => compareKeys(a[0], b[0], direction));
  for (const [, row] of keyed) body.append(row);
}

function filterRows(box) {
  const words = box.querySelector("input").value.toLowerCase().split(/\s+/).filter(Boolean);
  const rows = [...box.nextElementSibling.querySelector("tbody").rows];
  for (const row of rows) {
    const text = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
    row.hidden = !words.every((word) => text.includes(word));
  }
  box.querySelector("output").value = `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows`;
}

for (const button of document.querySelectorAll("th button")) {
  button.parentElement.addEventListener("click", () => sortBy(button.parentElement));
}
for (const box of document.querySelectorAll(".filter")) {
  box.hidden = false;
  box.addEventListener("input", () => filterRows(box));
}
addEventListener("beforeprint", () => {
  for (const details of document.querySelectorAll("details")) details.open = true;
});
