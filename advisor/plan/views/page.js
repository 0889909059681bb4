const branches = document.querySelectorAll("#tree details");
const likely = new Set([...branches].filter((branch) => branch.open));
const buttons = document.getElementById("tree-buttons");
if (buttons && likely.size < branches.length) {
  buttons.hidden = false;
  document.getElementById("open-all").addEventListener("click", () => {
    branches.forEach((branch) => (branch.open = true));
  });
  document.getElementById("open-likely").addEventListener("click", () => {
    branches.forEach((branch) => (branch.open = likely.has(branch)));
  });
}

// Paper has no clicks, so short parts are opened for printing, and closed again afterwards.
let openedForPrint = [];
addEventListener("beforeprint", () => {
  openedForPrint = document.querySelectorAll(".print-whole details:not([open])");
  openedForPrint.forEach((part) => (part.open = true));
});
addEventListener("afterprint", () => {
  openedForPrint.forEach((part) => (part.open = false));
});
