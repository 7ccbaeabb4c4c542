"use strict";

const natural = new Intl.Collator(undefined, { numeric: true });

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const numeric = heading.classList.contains("number");
  const entries = Array.from(body.rows, (row) => {
    const cell = row.cells[heading.cellIndex];
    return { row, key: numeric ? cell.dataset.key : cell.textContent };
  });
  entries.sort((a, b) => {
    // Empty cells go last in either direction.
    if (!a.key || !b.key) return !a.key - !b.key;
    return sign * (numeric ? a.key - b.key : natural.compare(a.key, b.key));
  });
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  for (const entry of entries) body.append(entry.row);
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => sortBy(heading));
}

const tip = document.getElementById("tip");
const REACH = 12;
const SAME_SPOT = 3;
const MOST_NAMED = 4;

// Without scripts, each mark's title names it. This tip comes at once, works by touch, and also
// names the marks that lie under another.
for (const picture of document.querySelectorAll(".picture")) {
  const marks = Array.from(picture.querySelectorAll("use > title"), (title) => {
    const [x, y] = ["x", "y"].map((axis) => parseFloat(title.parentNode.getAttribute(axis)) / 100);
    return { x, y, text: title.textContent };
  });
  const show = (event) => {
    // The browser would show its own tip on top of this one.
    event.target.querySelector(":scope > title")?.remove();
    const box = picture.getBoundingClientRect();
    const gaps = marks.map(({ x, y }) =>
      Math.hypot(box.left + x * box.width - event.clientX, box.top + y * box.height - event.clientY),
    );
    const least = Math.min(...gaps);
    tip.hidden = least > REACH;
    if (tip.hidden) return;
    const near = [...gaps.keys()].filter((index) => gaps[index] <= least + SAME_SPOT);
    near.sort((a, b) => gaps[a] - gaps[b]);
    const texts = new Set(near.map((index) => marks[index].text));
    tip.textContent = [...texts].slice(0, MOST_NAMED).join("\n\n");
    tip.style.left = "0";
    const room = document.documentElement.clientWidth - tip.offsetWidth - 4;
    const above = event.clientY - tip.offsetHeight - REACH;
    tip.style.left = `${Math.max(4, Math.min(event.clientX + REACH, room))}px`;
    tip.style.top = `${above > 0 ? above : event.clientY + REACH}px`;
  };
  picture.addEventListener("pointermove", show);
  picture.addEventListener("pointerdown", show);
  picture.addEventListener("pointerleave", (event) => {
    if (event.pointerType !== "touch") tip.hidden = true;
  });
}
addEventListener("touchmove", () => (tip.hidden = true), { passive: true });
