const table = document.getElementById("fits");
const headings = [...table.tHead.rows[0].cells];
const fits = [...table.tBodies];
const collator = new Intl.Collator(undefined, { numeric: true });

function valueOf(fit, column) {
  const cell = fit.rows[0].cells[column];
  return cell.dataset.value ? Number(cell.dataset.value) : cell.textContent;
}

// An empty cell goes last in either direction.
function compare(a, b, sign) {
  if (a === "" || b === "") return (a === "") - (b === "");
  return sign * (typeof a === "number" ? a - b : collator.compare(a, b));
}

headings.forEach((heading, column) => heading.addEventListener("click", () => {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headings.forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  table.append(...fits.sort((a, b) => compare(valueOf(a, column), valueOf(b, column), sign)));
}));

// A word must start one of the fit's words, so that "male" does not find "female".
function matches(fit, word) {
  const text = [...fit.querySelectorAll("td:not(.trend, .number)")].map((cell) => cell.textContent).join(" ").toLowerCase();
  return [text, text.replace(/[-_(]/g, " ")].some((own) => ` ${own}`.includes(` ${word}`));
}

document.getElementById("filter").addEventListener("input", (event) => {
  const words = event.target.value.toLowerCase().split(/\s+/).filter(Boolean);
  fits.forEach((fit) => { fit.hidden = !words.every((word) => matches(fit, word)); });
  const count = fits.filter((fit) => !fit.hidden).length;
  document.getElementById("shown").textContent = words.length ? `${count} of ${fits.length}` : "";
});
