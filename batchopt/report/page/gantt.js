// The Gantt chart. It draws on a canvas, and only what is in view, so that long campaigns stay quick.
"use strict";
(() => {
  const source = document.getElementById("schedule-data");
  if (!source) return;
  const { lanes, kinds, horizon, date } = JSON.parse(source.textContent);
  const box = document.getElementById("gantt"), tip = document.getElementById("tip");
  const canvas = box.querySelector("canvas"), pen = canvas.getContext("2d");
  const names = [...box.querySelectorAll("li")].map((item) => item.textContent);
  const LANE = 32, AXIS = 24, FIELDS = 5;
  const height = lanes.length * LANE + AXIS;
  let last = 1e-3;
  for (const lane of lanes) for (let i = 1; i < lane.length; i += FIELDS) last = Math.max(last, lane[i]);
  let from = 0, span = last, width = 1, drag = null;

  const x = (hours) => ((hours - from) / span) * width;
  const hoursAt = (event) => from + ((event.clientX - canvas.getBoundingClientRect().left) / width) * span;
  const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 3 });
  const moment = (hours) =>
    new Date(Date.parse(date + "Z") + Math.round(hours * 60) * 6e4).toISOString().slice(0, 16).replace("T", " ");

  // The place in a lane of its last bar that starts by `hours`, or of its first.
  function find(lane, hours) {
    let low = 0, high = lane.length / FIELDS;
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if (lane[middle * FIELDS] <= hours) low = middle; else high = middle;
    }
    return low * FIELDS;
  }

  function drawAxis() {
    const rough = (span * 80) / width, power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
    for (let n = Math.ceil(from / step); n * step <= from + span; n++) {
      const at = Math.round(x(n * step)), label = number(Math.abs(n * step)) + " h";
      const half = pen.measureText(label).width / 2;
      pen.fillStyle = "#dde3e8";
      pen.fillRect(at, 0, 1, height - AXIS + 4);
      pen.fillStyle = "#55626e";
      pen.fillText(label, Math.min(Math.max(at, half), width - half), height - 10);
    }
  }

  function drawLane(lane, top) {
    const reached = new Array(kinds.length).fill(-Infinity); // a pixel needs each kind once
    const slivers = [];
    for (let i = find(lane, from); i < lane.length && lane[i] <= from + span; i += FIELDS) {
      const kind = lane[i + 2], left = Math.max(x(lane[i]), -2), right = Math.min(x(lane[i + 1]), width + 2);
      if (right < 0 || right <= reached[kind]) continue;
      const size = Math.max(right - left, 1), [, , activity, colour] = kinds[kind];
      reached[kind] = left + size;
      if (activity !== "process" && right - left < 1) {
        slivers.push([left, colour]);
        continue;
      }
      pen.fillStyle = colour;
      pen.fillRect(left, top + 4, size > 4 ? size - 1 : size, LANE - 8);
      if (activity === "process" && size > 8 + 7 * String(lane[i + 3]).length) {
        pen.fillStyle = "#fff";
        pen.fillText(lane[i + 3], left + size / 2, top + LANE / 2);
      }
    }
    // A step narrower than a pixel is a mark at the foot of the lane, so that it shows but hides nothing.
    for (const [left, colour] of slivers) {
      pen.fillStyle = colour;
      pen.fillRect(left, top + LANE - 9, 1, 8);
    }
  }

  function draw() {
    const ratio = window.devicePixelRatio || 1;
    width = Math.max(canvas.clientWidth, 1);
    canvas.style.height = height + "px";
    canvas.width = width * ratio;
    canvas.height = height * ratio;
    pen.scale(ratio, ratio);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    drawAxis();
    lanes.forEach((lane, row) => drawLane(lane, row * LANE));
    const limit = horizon && horizon >= from && horizon <= from + span;
    pen.fillStyle = "#b3261e";
    if (limit) pen.fillRect(Math.min(x(horizon), width - 2), 0, 2, height - AXIS);
    document.getElementById("window").textContent =
      `${number(from)} to ${number(from + span)} h` + (limit ? "; the red line is the horizon" : "");
  }

  function show(start, length) {
    span = Math.min(length, last);
    from = Math.min(Math.max(start, 0), last - span);
    tip.hidden = true;
    draw();
  }

  function zoom(factor, centre = from + span / 2) {
    const length = Math.min(Math.max(span * factor, 0.05), last);
    show(centre - ((centre - from) * length) / span, length);
  }

  function describe(event) {
    const frame = box.getBoundingClientRect(), row = Math.floor((event.clientY - frame.top) / LANE);
    const lane = lanes[row] || [], hours = hoursAt(event);
    const gap = (i) => (i < lane.length ? Math.max(lane[i] - hours, hours - lane[i + 1], 0) : Infinity);
    let i = find(lane, hours);
    if (gap(i + FIELDS) < gap(i)) i += FIELDS;
    tip.hidden = gap(i) > (3 * span) / width;
    if (tip.hidden) return;
    const [start, end, kind, batch, amount] = lane.slice(i, i + FIELDS);
    const [product, task, activity, , unit] = kinds[kind];
    tip.textContent = [
      `${names[row]}: ${task}, ${activity}`,
      `${product}, batch ${batch}` + (amount ? `, ${amount.toLocaleString("en", { maximumSignificantDigits: 5 })} ${unit}` : ""),
      `${number(start)} to ${number(end)} h (${number(end - start)} h)`,
      ...(date ? [`${moment(start)} to ${moment(end)}`] : []),
    ].join("\n");
    tip.style.top = (row + 1) * LANE + "px";
    tip.style.left = Math.max(Math.min(event.clientX - frame.left, frame.width - tip.offsetWidth), 0) + "px";
  }

  canvas.addEventListener("wheel", (event) => {
    if (!event.deltaY || (event.deltaY > 0 && span === last)) return; // let the page scroll on
    event.preventDefault();
    zoom(event.deltaY > 0 ? 1.25 : 0.8, hoursAt(event));
  }, { passive: false });
  canvas.addEventListener("pointerdown", (event) => {
    drag = { x: event.clientX, from };
    canvas.setPointerCapture(event.pointerId);
    describe(event);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!drag) describe(event);
    else if (Math.abs(event.clientX - drag.x) > 2) show(drag.from - ((event.clientX - drag.x) / width) * span, span);
  });
  for (const type of ["pointerup", "pointercancel"]) canvas.addEventListener(type, () => { drag = null; });
  canvas.addEventListener("pointerleave", (event) => { if (event.pointerType === "mouse") tip.hidden = true; });
  canvas.addEventListener("keydown", (event) => {
    const factor = { "+": 0.5, "=": 0.5, "-": 2 }[event.key], move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(factor || move)) return;
    event.preventDefault();
    if (factor) zoom(factor); else show(from + (move * span) / 4, span);
  });
  document.getElementById("zoom-in").addEventListener("click", () => zoom(0.5));
  document.getElementById("zoom-out").addEventListener("click", () => zoom(2));
  document.getElementById("zoom-all").addEventListener("click", () => show(0, last));
  window.addEventListener("resize", draw);
  draw();
})();
