const search = document.getElementById("search");

function showMatches() {
  const wanted = search.value.trim().toLowerCase();
  for (const table of document.querySelectorAll(".estimates")) {
    let room = Number(table.dataset.most);
    for (const row of table.tBodies[0].rows) {
      row.hidden = !row.cells[0].textContent.toLowerCase().includes(wanted) || room-- <= 0;
    }
  }
}

search.addEventListener("input", showMatches);

for (const button of document.querySelectorAll(".estimates th button")) {
  button.addEventListener("click", () => {
    const heading = button.parentElement;
    const body = heading.closest("table").tBodies[0];
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    const rows = [...body.rows].map((row) => {
      const text = row.cells[heading.cellIndex].dataset.value ?? row.cells[heading.cellIndex].textContent;
      return { row, text, number: parseFloat(text.replaceAll(",", "")) };
    });
    const { compare } = new Intl.Collator(undefined, { numeric: true });
    const byNumber = (a, b) => isNaN(a.number) - isNaN(b.number) || sign * (a.number - b.number) || 0;
    const byText = (a, b) => sign * compare(a.text, b.text);
    for (const other of heading.parentElement.cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    body.replaceChildren();
    for (const { row } of rows.sort(heading.matches(".number") ? byNumber : byText)) body.append(row);
    showMatches();
  });
}
