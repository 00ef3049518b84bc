// The Gantt chart, from the description in gantt/page.py. It draws only what is in view, so long plans stay quick.
"use strict";
(() => {
  const source = document.getElementById("schedule-data");
  if (!source) return;
  const chart = JSON.parse(source.textContent), { kinds, marks, looks } = chart;
  const box = document.getElementById("gantt"), tip = document.getElementById("tip");
  const canvas = box.querySelector("canvas"), names = box.querySelector("ol"), pen = canvas.getContext("2d");
  const filters = Object.fromEntries(["product", "order", "unit"].map((key) => [key, document.getElementById(`only-${key}`)]));
  const INK = "#1f2933", MUTED = "#616e7c", RULE = "#d9dee3", ALERT = looks.late.face;
  const LANE = 30, ORDER = 15, LEVEL = 48, AXIS = 22, FIELDS = 5;
  const HEAD = (chart.date ? AXIS : 0) + (chart.lines.length ? 16 : 0);
  const epoch = chart.date && Date.parse(chart.date + "Z");
  let from = 0, span = chart.end, width = 1, height = 1, drag = null, panels = [], shown = () => true, made = new Set();

  const x = (hours) => ((hours - from) / span) * width;
  const clamped = (hours) => Math.min(Math.max(x(hours), -2), width + 2);
  const hoursAt = (event) => from + ((event.clientX - canvas.getBoundingClientRect().left) / width) * span;
  const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 3 });
  const amount = (value, unit) => `${value.toLocaleString("en", { maximumSignificantDigits: 5 })} ${unit}`.trim();
  const dateAt = (hours) => new Date(epoch + Math.round(hours * 60) * 6e4);
  const moment = (hours) => (epoch ? dateAt(hours).toISOString().slice(0, 16).replace("T", " ") : `${number(hours)} h`);
  const lotOf = (product, task, batch) => JSON.stringify([product, task, batch]);
  for (const order of chart.orders) {
    order.lots = new Set(order.batches.flatMap(([product, task, batches]) => batches.map((n) => lotOf(product, task, n))));
  }

  // The place of the last of these records that starts by `hours`, or of the first.
  function find(values, hours, fields = FIELDS) {
    let low = 0, high = values.length / fields;
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if (values[middle * fields] <= hours) low = middle; else high = middle;
    }
    return low * fields;
  }

  function tile(mark, size = 6) {
    const own = Object.assign(document.createElement("canvas"), { width: size, height: size }), ink = own.getContext("2d");
    Object.assign(ink, { fillStyle: mark.face, strokeStyle: mark.edge, lineWidth: 0.8 });
    ink.fillRect(0, 0, size, size);
    if (mark.hatch === ".") ink.arc(size / 2, size / 2, 0.5, 0, 7);
    if ("/x".includes(mark.hatch)) { ink.moveTo(0, size); ink.lineTo(size, 0); }
    if ("\\x".includes(mark.hatch)) { ink.moveTo(0, 0); ink.lineTo(size, size); }
    ink.stroke();
    return own;
  }
  for (const mark of [...marks, ...Object.values(looks)]) mark.fill = mark.hatch ? pen.createPattern(tile(mark), "repeat") : mark.face;
  document.querySelectorAll("#gantt-key i").forEach((key, i) => {
    key.style.cssText = `background:url(${tile(marks[i]).toDataURL()});outline:1px solid ${marks[i].edge}`;
  });

  function bar(mark, start, end, middle, room) {
    const left = clamped(start), size = clamped(end) - left, deep = mark.height * room, framed = mark.hatch && size > 3;
    pen.fillStyle = mark.hatch && !framed ? mark.edge : mark.fill;
    pen.fillRect(left, middle - deep / 2, Math.max(size, 1), deep);
    if (framed) {
      pen.strokeStyle = mark.edge;
      pen.strokeRect(left + 0.5, middle - deep / 2, size - 1, deep);
    }
  }

  function write(text, at, y, colour, align = "center", backing = null) {
    const size = pen.measureText(text).width;
    const left = Math.max(Math.min(at - size * { left: 0, center: 0.5, right: 1 }[align], width - size), 0);
    if (backing) {
      pen.fillStyle = backing;
      pen.fillRect(left - 2, y - 6, size + 4, 12);
    }
    pen.fillStyle = colour;
    pen.fillText(text, left, y);
  }

  function stroke(points, colour, thickness = 1, dashes = []) {
    pen.beginPath();
    for (const point of points) pen.lineTo(...point);
    Object.assign(pen, { strokeStyle: colour, lineWidth: thickness });
    pen.setLineDash(dashes);
    pen.stroke();
    pen.setLineDash([]);
    pen.lineWidth = 1;
  }

  function shade(gaps, top, deep) {
    const visible = gaps.filter(([start, end]) => end > from && start < from + span);
    if (visible.length < width / 4) for (const [start, end] of visible) bar(looks.off, start, end, top + deep / 2, deep);
  }

  function drawAxes() {
    const rule = (hours) => stroke([[Math.round(x(hours)) + 0.5, HEAD], [Math.round(x(hours)) + 0.5, height - AXIS + 4]], RULE);
    const rough = (span * 80) / width, power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
    for (let n = Math.ceil(from / step); n * step <= from + span; n++) {
      if (!epoch) rule(n * step);
      write(number(Math.abs(n * step)) + " h", x(n * step), height - 9, MUTED);
    }
    if (!epoch) return;
    // Ticks are counted from a Monday's midnight, so that they fall on whole hours, days and weeks.
    const every = [0.25, 1, 3, 6, 12, 24, 48, 72].find((hours) => hours >= rough) || 168 * Math.ceil(rough / 168);
    const offset = (epoch - Date.UTC(1970, 0, 5)) / 36e5;
    for (let hours = Math.ceil((from + offset) / every) * every - offset; hours <= from + span; hours += every) {
      const [day, date, month, year, time] = dateAt(hours).toUTCString().replace(",", "").split(" ");
      const label = time !== "00:00:00" ? `${day} ${time.slice(0, 5)}` : span > 5000 ? `${date} ${month} ${year}` : `${day} ${date} ${month}`;
      rule(hours);
      if (x(hours) + pen.measureText(label).width < width) write(label, x(hours) + 3, 10, MUTED, "left");
      stroke([[Math.round(x(hours)) + 0.5, 3], [Math.round(x(hours)) + 0.5, 17]], MUTED);
    }
  }

  function drawUnit({ bars, outages, overdue }, top) {
    const middle = top + LANE / 2, reached = new Array(marks.length).fill(-Infinity); // a pixel needs each mark once
    for (const [start, end, reason] of outages.filter(([start, end]) => end > from && start < from + span)) {
      bar(looks.outage, start, end, middle, LANE);
      if (reason && pen.measureText(reason).width + 10 < clamped(end) - clamped(start)) {
        write(reason, (clamped(start) + clamped(end)) / 2, middle, ALERT, "center", looks.outage.face);
      }
    }
    const slivers = [];
    for (let i = find(bars, from); i < bars.length && bars[i] <= from + span; i += FIELDS) {
      const kind = kinds[bars[i + 2]], mark = marks[kind.mark], left = clamped(bars[i]), right = clamped(bars[i + 1]);
      if (right < 0 || !shown(bars, i)) continue;
      if (i in overdue) bar(looks.late, Math.max(bars[i], overdue[i]), bars[i + 1], top + 0.9 * LANE, LANE);
      if (right <= reached[kind.mark]) continue;
      reached[kind.mark] = Math.max(right, left + 1);
      if (kind.activity !== "process" && right - left < 1) {
        slivers.push([left, mark.edge]);
        continue;
      }
      const seam = kind.activity === "process" && right - left > 4 ? span / width : 0; // parts batches that touch
      bar(mark, bars[i], bars[i + 1] - seam, middle, LANE);
      if (right - left < 12) continue;
      const texts = kind.labels.map((label) => label.replace("{}", bars[i + 3]));
      const text = texts.find((own) => pen.measureText(own).width + 4 < right - left);
      if (text) write(text, (left + right) / 2, middle, mark.ink);
    }
    // A step narrower than a pixel is a mark at the foot of the lane, so that it shows but hides nothing.
    for (const [left, colour] of slivers) {
      pen.fillStyle = colour;
      pen.fillRect(left, top + LANE - 10, 1, 6);
    }
  }

  function drawOrders({ orders, rows }, top) {
    for (const order of orders) {
      const y = top + 4 + (rows.indexOf(order.row) + 0.5) * ORDER, due = order.due ?? order.finish, ink = order.late ? ALERT : INK;
      if (Math.max(due, order.finish) < from || Math.min(due, order.finish) > from + span) continue;
      stroke([[clamped(order.finish), y], [clamped(due), y]], order.late ? ALERT : order.colour, order.late ? 2.5 : 1.2);
      if (order.due !== null) {
        stroke([[-4, 0], [0, 4], [4, 0], [0, -4], [-4, 0]].map(([dx, dy]) => [x(due) + dx, y + dy]), ink, 2);
        pen.fillStyle = "#fff";
        pen.fill();
      }
      pen.beginPath();
      pen.arc(x(order.finish), y, 4, 0, 7);
      pen.fillStyle = order.colour;
      pen.fill();
      const text = order.name + (order.late ? " late" : ""), first = x(Math.min(due, order.finish));
      const size = pen.measureText(text).width + 7, inside = first < size, last = x(Math.max(due, order.finish));
      const after = inside && last + size < width && last - first < size ? last : Math.max(first, -5);
      if (width > 500 || span < chart.end / 3 || order.late || orders.length < 5) {
        write(text, inside ? after + 7 : first - 7, y, ink, inside ? "left" : "right", inside && "#fff");
      }
    }
  }

  function drawLevel({ times, levels, capacity, top: most, off_shift: gaps }, top) {
    const foot = top + LEVEL - 2, y = (level) => foot - (level / most) * (LEVEL - 8), points = [];
    shade(gaps, top + 6, LEVEL - 8);
    let i = find(times, from, 1);
    for (; i < times.length && (!i || times[i - 1] <= from + span); i++) points.push([x(times[i]), y(levels[i])]);
    if (i === times.length) points.push([Math.max(width, x(times[i - 1])), y(levels[i - 1])]);
    stroke([[points[0][0], foot], ...points, [points.at(-1)[0], foot]], "transparent");
    pen.fillStyle = looks.level.face;
    pen.fill();
    stroke(points, looks.level.edge);
    if (capacity && capacity < most) stroke([[0, y(capacity)], [width, y(capacity)]], MUTED, 1, [1, 2]);
  }

  function drawLines() {
    let taken = -Infinity;
    for (const { label, time, missed, product } of chart.lines) {
      if (time < from || time > from + span || (product && !made.has(product))) continue;
      const at = Math.min(x(time), width - 1), ink = missed ? ALERT : INK, text = label + (missed ? " (missed)" : "");
      const half = pen.measureText(text).width / 2, centre = Math.min(at, width - half);
      stroke([[at, HEAD], [at, height - AXIS]], ink, 1.3, [5, 3]);
      if (centre - half < taken) continue;
      write(text, at, HEAD - 7, ink);
      taken = centre + half + 4;
    }
  }

  function draw() {
    const ratio = window.devicePixelRatio || 1;
    width = Math.max(canvas.clientWidth, 1);
    canvas.style.height = height + "px";
    canvas.width = width * ratio;
    canvas.height = height * ratio;
    pen.scale(ratio, ratio);
    Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle" });
    shade(chart.off_shift, HEAD, LANE * panels.filter((panel) => panel.draw === drawUnit).length);
    drawAxes();
    for (const panel of panels) panel.draw(panel.data, panel.top);
    drawLines();
    document.getElementById("window").textContent =
      `${number(from)} to ${number(from + span)} h` + (epoch ? `, from ${moment(from)}` : "");
  }

  // Choose the rows and bars that the filters let through, and name each row.
  function arrange() {
    const [product, wanted, unit] = [chart.products, chart.orders, chart.rows].map((all, i) => all[Object.values(filters)[i]?.value]);
    shown = (bars, i) => {
      const kind = kinds[bars[i + 2]];
      return (!product || kind.product === product) && (!wanted || wanted.lots.has(lotOf(kind.product, kind.task, bars[i + 3])));
    };
    [panels, made, height] = [[], new Set(), HEAD];
    names.replaceChildren();
    const add = (data, draw, tell, deep, title, note, kind = "") => {
      const item = names.appendChild(Object.assign(document.createElement("li"), { className: kind, title: `${title}: ${note}` }));
      item.style.height = deep + "px";
      item.appendChild(document.createElement("b")).textContent = title;
      item.appendChild(document.createElement("small")).textContent = note;
      panels.push({ data, draw, tell, top: height, deep });
      height += deep;
    };
    for (const row of unit ? [unit] : chart.rows) {
      let any = false;
      for (let i = 0; i < row.bars.length; i += FIELDS) if (shown(row.bars, i)) any = made.add(kinds[row.bars[i + 2]].product);
      const note = `${Math.round(100 * row.busy)} % busy, ${row.bottleneck ? "bottleneck" : row.duty}`;
      if (any) add(row, drawUnit, tellUnit, LANE, row.unit, note, row.bottleneck ? "unit bottleneck" : "unit");
    }
    const orders = (wanted ? [wanted] : chart.orders).filter((order) => made.has(order.product));
    const rows = [...new Set(orders.map((order) => order.row))].sort((a, b) => a - b);
    const late = `${orders.filter((order) => order.late).length} of ${orders.length} late`;
    if (orders.length) add({ orders, rows }, drawOrders, tellOrder, Math.max(rows.length * ORDER + 8, LANE), "Orders", late);
    for (const curve of chart.levels) {
      const room = curve.capacity ? `${amount(curve.peak, "")} of ${amount(curve.capacity, curve.unit)}` : amount(curve.peak, curve.unit);
      add(curve, drawLevel, tellLevel, LEVEL, curve.kind === "Resource" ? curve.name : `${curve.kind} ${curve.name}`, `peak ${room}`);
    }
    names.style.paddingTop = HEAD + "px";
    document.getElementById("no-bars").hidden = made.size > 0;
    height += AXIS;
    show(from, span);
  }

  function tellUnit({ unit, bars, outages }, hours) {
    const gap = (i) => (i < bars.length && shown(bars, i) ? Math.max(bars[i] - hours, hours - bars[i + 1], 0) : Infinity);
    let i = find(bars, hours);
    if (gap(i + FIELDS) < gap(i)) i += FIELDS;
    if (gap(i) > (3 * span) / width) {
      const outage = outages.find(([start, end]) => start <= hours && hours <= end);
      return outage && [`${unit}: ${outage[2] || "outage"}`, `${moment(outage[0])} to ${moment(outage[1])}`];
    }
    const [start, end, kind, batch, size] = bars.slice(i, i + FIELDS), { product, task, activity, unit: measure } = kinds[kind];
    const orders = chart.orders.filter((order) => order.lots.has(lotOf(product, task, batch))).map((order) => order.name);
    return [
      `${unit}: ${task}, ${activity}`,
      `${product}, batch ${batch}` + (size ? `, ${amount(size, measure)}` : ""),
      ...(orders.length ? [`for ${orders.join(", ")}`] : []),
      `${number(start)} to ${number(end)} h (${number(end - start)} h)`,
      ...(epoch ? [`${moment(start)} to ${moment(end)}`] : []),
    ];
  }

  function tellOrder({ orders, rows }, hours, y) {
    const gap = ({ finish, due }) => Math.max(Math.min(finish, due ?? finish) - hours, hours - Math.max(finish, due ?? finish));
    const order = orders.find((own) => own.row === rows[Math.floor((y - 4) / ORDER)] && gap(own) < (8 * span) / width);
    if (!order) return null;
    const margin = `${number(Math.abs(order.finish - order.due))} h ${order.late ? "late" : "to spare"}`;
    const due = order.due === null ? [] : [`due ${moment(order.due)}, ${margin}`];
    return [`${order.name}: ${order.product}`, `finished ${moment(order.finish)}`, ...due];
  }

  function tellLevel({ name, unit, times, levels }, hours) {
    const i = find(times, hours, 1), share = Math.max((hours - times[i]) / (times[i + 1] - times[i]), 0) || 0;
    return [`${name}: ${amount(levels[i] + share * ((levels[i + 1] ?? 0) - levels[i]), unit)}`, moment(hours)];
  }

  function describe(event) {
    const frame = box.getBoundingClientRect(), y = event.clientY - frame.top;
    const panel = panels.find(({ top, deep }) => top <= y && y < top + deep);
    const lines = panel?.tell(panel.data, hoursAt(event), y - panel.top);
    tip.hidden = !lines;
    if (!lines) return;
    tip.textContent = lines.join("\n");
    tip.style.top = y + 18 + "px";
    tip.style.left = Math.max(Math.min(event.clientX - frame.left, frame.width - tip.offsetWidth), 0) + "px";
  }

  function show(start, length) {
    span = Math.min(length, chart.reach);
    from = Math.min(Math.max(start, 0), chart.reach - span);
    tip.hidden = true;
    draw();
  }

  function zoom(factor, centre = from + span / 2) {
    const length = Math.min(Math.max(span * factor, 0.05), chart.reach);
    show(centre - ((centre - from) * length) / span, length);
  }

  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // the chart is tall, and the page must scroll past it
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
  const now = chart.lines.find((line) => line.label === "now")?.time ?? 0;
  const actions = {
    "zoom-in": () => zoom(0.5),
    "zoom-out": () => zoom(2),
    "zoom-week": () => show(span < chart.end ? from : now, 168),
    "zoom-all": () => show(0, chart.end),
    earlier: () => show(from - span, span),
    later: () => show(from + span, span),
  };
  for (const [id, action] of Object.entries(actions)) document.getElementById(id)?.addEventListener("click", action);
  for (const filter of Object.values(filters)) filter?.addEventListener("change", arrange);
  window.addEventListener("resize", draw);
  arrange();
})();
