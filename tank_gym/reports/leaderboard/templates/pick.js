// One rig, scenario and index show at a time. Without scripts, everything shows.
const picker = document.getElementById("picker");
const { rig, board, index } = picker.elements;
const boards = [...board.options];

function show(wanted) {
  const ofThisRig = boards.filter((option) => Number(option.dataset.rig) === rig.selectedIndex);
  board.replaceChildren(...ofThisRig);
  board.value = (ofThisRig.find((option) => option.text === wanted.text) ?? ofThisRig[0]).value;
  for (const part of document.querySelectorAll("[data-index], [data-boards]")) {
    const { index: ownIndex = index.value, boards: ownBoards = board.value } = part.dataset;
    part.hidden = ownIndex !== index.value || !ownBoards.includes(board.value);
  }
}

function followLink() {
  const linked = boards.find((option) => location.hash === `#board-${option.value}`);
  if (!linked) return;
  rig.selectedIndex = linked.dataset.rig;
  show(linked);
  picker.scrollIntoView();
}

picker.addEventListener("change", () => show(board.selectedOptions[0]));
addEventListener("hashchange", followLink);
picker.hidden = false;
show(boards[0]);
followLink();
