"use strict";

function makeSortable(table) {
  const headers = [...table.tHead.rows[0].cells];
  headers.forEach((header, column) => header.addEventListener("click", () => {
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const numeric = header.classList.contains("number");
    const text = (row) => row.cells[column].textContent;
    const order = (a, b) => (numeric ? Number(a) - Number(b) : a.localeCompare(b, "en", { numeric: true }));
    const rows = [...table.tBodies[0].rows].sort(
      (a, b) => (text(a) === "n/a") - (text(b) === "n/a") || sign * order(text(a), text(b)) || 0);
    table.tBodies[0].append(...rows);
    headers.forEach((other) => other.removeAttribute("aria-sort"));
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  }));
}

function makeFilterable(input) {
  const rows = [...input.closest("figure").querySelector("tbody").rows];
  input.addEventListener("input", () => rows.forEach((row) => {
    row.hidden = !row.textContent.toLowerCase().includes(input.value.trim().toLowerCase());
  }));
}

const [PRINT_DPI, SCREEN_DPI] = [300, 96];

// A cell that a spreadsheet would run as a formula gets a leading apostrophe, as in the app's own tables.
function tableText(table) {
  const safe = (text) => (/^[=+@-]/.test(text) && Number.isNaN(Number(text)) ? `'${text}` : text).replace(/\s/g, " ");
  const quoted = (text) => (text.includes('"') ? `"${text.replaceAll('"', '""')}"` : text);
  return [...table.rows].map((row) => [...row.cells].map((cell) => quoted(safe(cell.textContent))).join("\t") + "\n").join("");
}

function crc32(bytes) {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit += 1) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return ~crc >>> 0;
}

// A canvas gives a PNG with no resolution, so a pHYs chunk goes in after the 33 bytes of its header.
function printablePng(canvas) {
  const file = atob(canvas.toDataURL("image/png").split(",")[1]);
  const chunk = new DataView(new ArrayBuffer(21));
  const perMetre = Math.round(PRINT_DPI / 0.0254);
  [9, 0x70485973, perMetre, perMetre].forEach((word, i) => chunk.setUint32(4 * i, word));
  chunk.setUint8(16, 1);
  chunk.setUint32(17, crc32(new Uint8Array(chunk.buffer, 4, 13)));
  return `data:image/png;base64,${btoa(file.slice(0, 33) + String.fromCharCode(...new Uint8Array(chunk.buffer)) + file.slice(33))}`;
}

function bitmapOfImage(image) {
  const [width, height] = [image.naturalWidth, image.naturalHeight].map((size) => Math.round(size * PRINT_DPI / SCREEN_DPI));
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  canvas.getContext("2d").drawImage(image, 0, 0, width, height);
  return canvas;
}

// The map and any phases side by side, then the name of the place, then any time course.
function bitmapOfViewer(viewer) {
  const [brain, phases, trace] = [".brain", ".phases", ".trace"].map((name) => viewer.querySelector(name));
  const [width, below] = [brain.width + (phases?.width ?? 0), brain.height + 50];
  const canvas = Object.assign(document.createElement("canvas"), { width, height: below + (trace?.height ?? 0) });
  const context = Object.assign(canvas.getContext("2d"), { fillStyle: "#fff", font: "26px system-ui, sans-serif" });
  context.fillRect(0, 0, canvas.width, canvas.height);
  [[brain, 0, 0], [phases, brain.width, 0], [trace, 0, below]].forEach(([part, x, y]) => part && context.drawImage(part, x, y));
  context.fillStyle = "#1c2126";
  context.fillText(viewer.querySelector("p").textContent, 20, below - 16, width - 40);
  return canvas;
}

// Each link gets its content when it is clicked, so that the page holds everything once.
function makeSavable(figure) {
  const name = figure.querySelector("h4").textContent.replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "").slice(0, 80) || "figure";
  const [image, viewer, table, numbers] = ["img", ".viewer", "table", "a.numbers"].map((selector) => figure.querySelector(selector));
  const offer = (link, extension, address) => {
    link.download = `${name}.${extension}`;
    link.addEventListener("click", () => { link.href = address(); });
  };
  if (image) offer(figure.querySelector("a.svg"), "svg", () => image.src);
  if (image || viewer) offer(figure.querySelector("a.png"), "png", () => printablePng(image ? bitmapOfImage(image) : bitmapOfViewer(viewer)));
  if (numbers.getAttribute("href") === "#") {
    offer(numbers, "tsv", () => `data:text/tab-separated-values;charset=utf-8,${encodeURIComponent(tableText(table))}`);
  } else if (numbers.href.startsWith("data:")) numbers.download = `${name}.tsv`;
}

function reveal(element) {
  const fold = element?.closest("details");
  if (fold && !fold.open) {
    fold.open = true;
    element.scrollIntoView();
  }
}

// On a narrow screen the contents fold into a bar, which closes again once a link is followed.
function makeContents(contents) {
  const narrow = matchMedia("(max-width: 900px)");
  const settle = () => { contents.open = !narrow.matches; };
  narrow.addEventListener("change", settle);
  contents.querySelectorAll("a").forEach((link) => link.addEventListener("click", settle));
  settle();
}

const revealTarget = () => reveal(document.getElementById(location.hash.slice(1)));

document.querySelectorAll("table.sortable").forEach(makeSortable);
document.querySelectorAll("input.filter").forEach(makeFilterable);
document.querySelectorAll("figure").forEach(makeSavable);
makeContents(document.querySelector("nav details"));
window.addEventListener("hashchange", revealTarget);
revealTarget();
