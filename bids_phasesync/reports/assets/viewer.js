"use strict";

// A sheet has the number of a place, or -1, in each cell. One with an affine is a volume, which is shown in three
// planes through the crosshair, and any other is a flat picture. See reports/sheets.py.

async function unpack(text, Type) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Type(await new Response(stream).arrayBuffer());
}

async function unpackSteps(text) {
  const numbers = await unpack(text, Int32Array);
  for (let i = 1; i < numbers.length; i += 1) numbers[i] += numbers[i - 1];
  return numbers;
}

const COLOUR_BAR_WIDTH = 170;
const HIDDEN = [221, 225, 229];
const MOVES = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowDown: [1, -1], ArrowUp: [1, 1], PageDown: [2, -1], PageUp: [2, 1] };

// Each panel shows two axes of the sheet, the second upwards in a volume.
function layOut(sheet, canvas) {
  const planes = sheet.affine ? [[1, 2, 0], [0, 2, 1], [0, 1, 2]] : [[0, 1, 2]];
  const extent = (axis) => sheet.shape[axis] * sheet.zooms[axis];
  const [room, high, gap] = [canvas.width - COLOUR_BAR_WIDTH, canvas.height - 60, 40];
  const across = planes.reduce((sum, [u]) => sum + extent(u), 0);
  const scale = Math.min((room - gap * planes.length) / across, high / Math.max(...planes.map(([, v]) => extent(v))));
  let left = (room - scale * across - gap * (planes.length - 1)) / 2;
  return planes.map(([u, v, fixed]) => {
    const panel = { u, v, fixed, left, top: 10 + (high - scale * extent(v)) / 2, width: scale * extent(u), height: scale * extent(v) };
    left += panel.width + gap;
    return panel;
  });
}

async function makeViewer(root) {
  const data = JSON.parse(root.querySelector("script").textContent);
  const { sheet, names } = data;
  const [index, anchors, nameOf, background, values, passing] = await Promise.all([
    unpackSteps(sheet.index), unpackSteps(sheet.anchors), unpackSteps(data.nameOf),
    sheet.background && unpack(sheet.background, Uint8Array),
    unpack(data.values, data.levels > 255 ? Uint16Array : Uint8Array), data.passing && unpack(data.passing, Uint8Array)]);
  const [canvas, find, choice] = [".brain", ".find", ".threshold"].map((name) => root.querySelector(name));
  const [panels, strides] = [layOut(sheet, canvas), [1, sheet.shape[0], sheet.shape[0] * sheet.shape[1]]];
  const state = { place: 0, frame: 0, cell: [0, 0, 0], least: 0 };

  const offset = (cell) => cell.reduce((sum, at, axis) => sum + at * strides[axis], 0);
  const cellAt = (position) => strides.map((stride, axis) => Math.floor(position / stride) % sheet.shape[axis]);
  const inMm = (cell) => sheet.affine.map((row) => row[3] + cell.reduce((sum, at, axis) => sum + at * row[axis], 0));
  const level = (place, frame = state.frame) => values[frame * anchors.length + place]; // 0 is n/a
  const value = (place, frame) => data.low + (data.high - data.low) * (level(place, frame) - 1) / (data.levels - 1);
  const shown = (place) => level(place) > 0 && (!state.least || (passing ? passing[place] : value(place) >= state.least));
  const numberText = (place) => (level(place) ? `${data.label} ${value(place).toFixed(data.decimals)}` : "no value");
  const mmText = (cell) => `(${inMm(cell).map((mm) => +mm.toFixed(1)).join(", ")}) mm`;
  const title = (place) => [names[nameOf[place]], data.voxels && mmText(cellAt(anchors[place]))].filter(Boolean).join(" at ");

  function drawPanel(context, panel) {
    const [width, height, cell] = [sheet.shape[panel.u], sheet.shape[panel.v], [...state.cell]];
    const pixels = new ImageData(width, height);
    for (let row = 0; row < height; row += 1) {
      cell[panel.v] = sheet.affine ? height - 1 - row : row;
      cell[panel.u] = 0;
      for (let column = 0, at = offset(cell); column < width; column += 1, at += strides[panel.u]) {
        const [place, grey] = [index[at], background?.[at]];
        let colour = grey ? [grey, grey, grey] : place >= 0 && HIDDEN;
        if (place >= 0 && shown(place)) colour = data.colours[Math.round(255 * (level(place) - 1) / (data.levels - 1))];
        if (place === state.place && !data.voxels && (row + column) % 4 === 0) colour = [213, 94, 0];
        if (colour) pixels.data.set([...colour, 255], 4 * (row * width + column));
      }
    }
    const small = Object.assign(document.createElement("canvas"), { width, height });
    small.getContext("2d").putImageData(pixels, 0, 0);
    context.drawImage(small, panel.left, panel.top, panel.width, panel.height);
    const up = (state.cell[panel.v] + 0.5) / height;
    const [x, y] = [panel.left + panel.width * (state.cell[panel.u] + 0.5) / width, panel.top + panel.height * (sheet.affine ? 1 - up : up)];
    const reach = sheet.affine ? [panel.left, panel.left + panel.width, panel.top, panel.top + panel.height] : [x - 30, x + 30, y - 30, y + 30];
    if (sheet.affine || anchors[state.place] >= 0) {
      [[[reach[0], y], [x - 10, y]], [[x + 10, y], [reach[1], y]], [[x, reach[2]], [x, y - 10]], [[x, y + 10], [x, reach[3]]]]
        .forEach((ends) => line(context, ends, "#d55e00"));
    }
    const labels = sheet.affine ? [[width / 2, `${"xyz"[panel.fixed]} = ${Math.round(inMm(state.cell)[panel.fixed])} mm`]] : sheet.labels;
    if (sheet.affine && panel.u === 0) labels.push([0.06 * width, "L"], [0.94 * width, "R"]);
    labels.forEach(([at, text]) => context.fillText(text, panel.left + panel.width * at / width, canvas.height - 18));
  }

  function drawColourBar(context) {
    const left = canvas.width - COLOUR_BAR_WIDTH + 20;
    const lines = data.label.match(/\S.{0,11}(?=\s|$)|\S+/g).slice(0, 3);
    lines.forEach((text, row) => context.fillText(text, left + 65, 80 - 26 * (lines.length - 1 - row), COLOUR_BAR_WIDTH - 10));
    [0, 0.5, 1].forEach((share) => context.fillText(+(data.low + share * (data.high - data.low)).toFixed(data.decimals), left + 85, 448 - 340 * share, 100));
    data.colours.forEach((colour, step) => {
      context.fillStyle = `rgb(${colour})`;
      context.fillRect(left, 440 - step * 340 / 255, 26, 2);
    });
  }

  function draw() {
    const context = Object.assign(pen(canvas), { imageSmoothingEnabled: false });
    panels.forEach((panel) => drawPanel(context, panel));
    drawColourBar(context);
    const verdict = passing && state.place >= 0 ? `, ${passing[state.place] ? "" : "not "}significant` : "";
    const time = data.times ? ` at ${data.times[state.frame].toFixed(1)} s` : "";
    root.querySelector(".place").textContent = state.place < 0 ? `Outside the map, at ${mmText(state.cell)}` : title(state.place);
    root.querySelector("output").textContent = state.place < 0 ? "" : numberText(state.place) + time + verdict;
    root.dispatchEvent(new Event("drawn"));
  }

  function goToPlace(place) {
    Object.assign(state, { place, cell: anchors[place] >= 0 ? cellAt(anchors[place]) : state.cell });
    draw();
  }

  // Where a voxel stands for a block of them, the crosshair moves to that voxel, unless it is only passing through.
  function goToCell(cell, snap = true) {
    const place = index[offset(cell)];
    if (place < 0 && !sheet.affine) return;
    Object.assign(state, { place, cell: place >= 0 && data.voxels && snap ? cellAt(anchors[place]) : cell });
    draw();
  }

  function cellUnder(event) {
    const [x, y] = inCanvas(event);
    const panel = panels.find((each) => x >= each.left && x < each.left + each.width && y > each.top && y < each.top + each.height);
    if (!panel) return null;
    const [cell, down] = [[...state.cell], (y - panel.top) / panel.height];
    cell[panel.u] = Math.floor(sheet.shape[panel.u] * (x - panel.left) / panel.width);
    cell[panel.v] = Math.floor(sheet.shape[panel.v] * (sheet.affine ? 1 - down : down));
    return cell;
  }

  // A name finds the strongest of the places that have it, and a whole name comes before a part of one.
  function search(text) {
    const point = text.replaceAll("\u2212", "-").split(/[\s,()]+|mm/).filter(Boolean).map(Number);
    if (sheet.affine && point.length === 3 && point.every(Number.isFinite)) {
      const cell = sheet.inverse.map((row) => Math.round(row[3] + point.reduce((sum, mm, axis) => sum + mm * row[axis], 0)));
      const inside = cell.every((at, axis) => at >= 0 && at < sheet.shape[axis]);
      if (inside) goToCell(cell);
      return inside;
    }
    const wanted = text.trim().toLowerCase();
    const fit = names.map((name) => name.toLowerCase()).map((name) => name.includes(wanted) + (name === wanted || name.split(/[(),;] ?/).some((part) => part.trim() === wanted)));
    const rank = (place) => fit[nameOf[place]] + (level(place) ? Math.abs(value(place)) / (1 + Math.abs(data.low) + Math.abs(data.high)) : 0);
    const best = anchors.reduce((found, _, place) => (rank(place) > rank(found) ? place : found), 0);
    if (fit[nameOf[best]]) goToPlace(best);
    return fit[nameOf[best]];
  }

  canvas.addEventListener("click", (event) => cellUnder(event) && goToCell(cellUnder(event)));
  canvas.addEventListener("mousemove", (event) => {
    const place = cellUnder(event) ? index[offset(cellUnder(event))] : -1;
    canvas.title = place < 0 ? "" : `${title(place)}: ${numberText(place)}`;
    root.querySelector(".hover").textContent = canvas.title;
  });
  canvas.addEventListener("keydown", (event) => {
    if (!MOVES[event.key]) return;
    const [axis, step] = MOVES[event.key];
    event.preventDefault();
    if (sheet.affine) goToCell(state.cell.map((at, each) => Math.max(0, Math.min(sheet.shape[each] - 1, at + step * (each === axis)))), false);
    else goToPlace((state.place + step + anchors.length) % anchors.length);
  });
  const suggestions = Object.assign(document.createElement("datalist"), { id: `${root.closest("figure").id}names` });
  suggestions.append(...names.filter(Boolean).slice(0, 2000).map((name) => new Option(name)));
  find.after(suggestions);
  find.setAttribute("list", suggestions.id);
  find.addEventListener("change", () => {
    root.querySelector(".hover").textContent = !find.value.trim() || search(find.value) ? "" : `Nothing here matches \u201c${find.value}\u201d.`;
  });
  data.thresholds.forEach(([text, least]) => choice.add(new Option(text, least)));
  choice.selectedIndex = data.firstThreshold;
  choice.addEventListener("input", () => { state.least = Number(choice.value); draw(); });
  state.least = Number(choice.value);
  if (data.times) await addTime(root, data, { state, value, level, draw, goToPlace });
  goToPlace(data.first);
  root.classList.add("ready");
}

document.querySelectorAll(".viewer").forEach(makeViewer);
