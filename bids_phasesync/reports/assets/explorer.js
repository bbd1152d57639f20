"use strict";

// The time axis of a viewer: the chosen place's course with the events, the runs' phases, and the listed stretches.

function pen(canvas) {
  const context = canvas.getContext("2d");
  context.clearRect(0, 0, canvas.width, canvas.height);
  Object.assign(context, { font: "24px system-ui, sans-serif", textAlign: "center", fillStyle: "#1c2126", lineWidth: 2 });
  return context;
}

function line(context, points, colour, width = 2) {
  Object.assign(context, { strokeStyle: colour, lineWidth: width });
  context.beginPath();
  points.forEach(([x, y]) => context.lineTo(x, y));
  context.stroke();
}

const inCanvas = (event) => [event.offsetX, event.offsetY].map((v) => v * event.target.width / event.target.clientWidth);
const nearestOf = (items, distance) => items.reduce((best, item, i) => (distance(item, i) < distance(items[best], best) ? i : best), 0);

const EVENT_COLOURS = ["#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#f0e442", "#0072b2", "#d55e00"];
const STRETCH_COLOURS = { episode: "#daeefa", surge: "#f7f0a0" }; // in the order of drawing
const [TRACE_LEFT, TRACE_RIGHT, TRACE_HEIGHT, EVENT_ROW] = [230, 40, 190, 28];

// Phases are bytes of a turn, and are those of the first place.
function drawPhases(canvas, angles, dimmed) {
  const context = pen(canvas);
  const at = (x, y) => [260 + 185 * x, 265 - 185 * y];
  const mean = [Math.cos, Math.sin].map((f) => angles.reduce((sum, angle) => sum + f(angle), 0) / angles.length);
  if (!angles.length) return;
  context.globalAlpha = dimmed ? 0.35 : 1;
  line(context, Array.from({ length: 65 }, (_, i) => at(Math.cos(i * Math.PI / 32), Math.sin(i * Math.PI / 32))), "#8a949e");
  [["0", 1.17, -0.04], ["\u03c0/2", 0, 1.1], ["\u00b1\u03c0", -1.2, -0.04], ["\u2212\u03c0/2", 0, -1.19]]
    .forEach(([text, x, y]) => context.fillText(text, ...at(x, y)));
  context.fillText("Phases at the strongest place", 260, canvas.height - 18, 510);
  line(context, [at(0, 0), at(...mean)], "#d55e00", 6);
  context.fillStyle = "#0072b2b0";
  angles.forEach((angle) => {
    context.beginPath();
    context.arc(...at(Math.cos(angle), Math.sin(angle)), angles.length > 40 ? 6 : 11, 0, 2 * Math.PI);
    context.fill();
  });
}

async function addTime(root, data, { state, value, level, draw, goToPlace }) {
  const phases = await unpack(data.phases, Uint8Array);
  const [circle, trace, slider, play, picker] = [".phases", ".trace", ".time", ".play", ".stretches"].map((name) => root.querySelector(name));
  const { times, events } = data;
  const [last, top] = [times.length - 1, 20 + EVENT_ROW * events.length];
  const wide = trace.width - TRACE_LEFT - TRACE_RIGHT;
  const across = (time) => TRACE_LEFT + wide * Math.max(0, Math.min(1, (time - times[0]) / (times[last] - times[0] || 1)));
  const up = (ips) => top + TRACE_HEIGHT * (1 - ips);
  trace.height = top + TRACE_HEIGHT + 70;

  function drawEvents(context) {
    events.forEach(([name, spans], row) => {
      Object.assign(context, { textAlign: "right", fillStyle: "#1c2126" });
      context.fillText(name, TRACE_LEFT - 12, 26 + EVENT_ROW * row, TRACE_LEFT - 16);
      context.fillStyle = EVENT_COLOURS[row];
      spans.filter(([onset, end]) => end >= times[0] && onset <= times[last])
        .forEach(([onset, end]) => context.fillRect(across(onset), 8 + EVENT_ROW * row, Math.max(4, across(end) - across(onset)), EVENT_ROW - 6));
    });
    Object.assign(context, { textAlign: "center", fillStyle: "#1c2126" });
  }

  function drawTrace() {
    const [context, { place, least }] = [pen(trace), state];
    Object.entries(STRETCH_COLOURS).forEach(([kind, colour]) => {
      context.fillStyle = colour;
      data.stretches[kind]?.filter((each) => each.place === place)
        .forEach(({ onset, end }) => context.fillRect(across(onset), up(1), across(end) - across(onset), TRACE_HEIGHT));
    });
    drawEvents(context);
    line(context, [[TRACE_LEFT, up(1)], [TRACE_LEFT, up(0)], [TRACE_LEFT + wide, up(0)]], "#8a949e");
    if (least) line(context, [[TRACE_LEFT, up(least)], [TRACE_LEFT + wide, up(least)]], "#e69f00");
    (place >= 0 && level(place) ? [0, ...data.joins] : []).forEach((first, run) => {
      const frames = [...times.keys()].slice(first, data.joins[run]);
      line(context, frames.map((i) => [across(times[i]), up(value(place, i))]), "#1c2126");
    });
    line(context, [[across(times[state.frame]), up(0)], [across(times[state.frame]), 4]], "#d55e00", 4);
    [["0", 0], [data.label, 0.5], ["1", 0.96]].forEach(([text, ips]) => context.fillText(text, TRACE_LEFT - 35, up(ips) + 8));
    [0, 0.25, 0.5, 0.75, 1].map((share) => Math.round(times[0] + share * (times[last] - times[0])))
      .forEach((time) => context.fillText(time, across(time), up(0) + 30));
    context.fillText("Time (s)", TRACE_LEFT + wide / 2, up(0) + 62);
  }

  function goToFrame(frame) {
    state.frame = frame;
    draw();
  }

  function goToStretch(kind, number) {
    const stretch = data.stretches[kind][number];
    picker.value = `${kind} ${number}`;
    state.frame = nearestOf(times, (time) => Math.abs(time - stretch.peak));
    goToPlace(stretch.place);
  }

  root.addEventListener("drawn", () => {
    const angles = [...phases.subarray(state.frame * data.runs, (state.frame + 1) * data.runs)].map((byte) => byte * Math.PI / 128);
    slider.value = state.frame;
    drawPhases(circle, angles, state.place !== data.first);
    drawTrace();
  });
  Object.assign(slider, { min: 0, max: last });
  state.frame = nearestOf(times, (_, frame) => -level(data.first, frame));
  slider.addEventListener("input", () => goToFrame(Number(slider.value)));
  trace.addEventListener("click", (event) => goToFrame(nearestOf(times, (time) => Math.abs(across(time) - inCanvas(event)[0]))));
  let timer = null;
  play.addEventListener("click", () => {
    clearInterval(timer);
    timer = timer ? null : setInterval(() => goToFrame((state.frame + 1) % (last + 1)), 120);
    play.textContent = timer ? "Pause" : "Play";
  });

  picker.add(new Option(`a significant ${Object.keys(data.stretches).join(" or ")}`, ""));
  picker.parentElement.hidden = !Object.keys(data.stretches).length;
  picker.addEventListener("input", () => picker.value && goToStretch(...picker.value.split(" ")));
  Object.entries(data.stretches).forEach(([kind, listed]) => {
    const group = Object.assign(document.createElement("optgroup"), { label: `${kind}s` });
    group.append(...listed.map((each, number) => new Option(each.text, `${kind} ${number}`)));
    picker.append(group);
    const rows = document.querySelector(`table[data-viewer="${root.dataset.key}"][data-list="${kind}"]`)?.tBodies[0].rows ?? [];
    [...rows].forEach((row, number) => {
      const show = () => {
        goToStretch(kind, number);
        location.hash = root.closest("figure").id; // so that Back returns to the table
        reveal(root);
        root.closest("figure").scrollIntoView();
        slider.focus({ preventScroll: true });
      };
      Object.assign(row, { tabIndex: 0, title: `Show this ${kind} with the events` });
      row.addEventListener("click", show);
      row.addEventListener("keydown", (event) => event.key === "Enter" && show());
    });
  });
}
