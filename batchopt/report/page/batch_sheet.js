// The batch sheets: showing one batch's column, and printing one sheet alone.
(() => {
  function choose(form, batch) {
    for (const table of form.querySelectorAll("table")) {
      const heads = [...table.querySelectorAll("[data-batches]")];
      for (const head of heads) {
        const hidden = batch !== "" && !head.dataset.batches.split(" ").includes(String(Number(batch)));
        for (const row of table.rows) row.cells[head.cellIndex].hidden = hidden;
      }
      table.hidden = heads.every((head) => head.hidden);
      table.classList.toggle("chosen", batch !== "");
    }
  }

  const forms = [...document.querySelectorAll(".form")];
  for (const form of forms) {
    form.querySelector("input").addEventListener("input", (event) => choose(form, event.target.value));
    form.querySelector("button").addEventListener("click", () => {
      form.classList.add("printing");
      window.print();
    });
  }
  window.addEventListener("beforeprint", () => forms.forEach((form) => { form.open = true; }));
  window.addEventListener("afterprint", () => forms.forEach((form) => form.classList.remove("printing")));
})();
