// The sortable table of hours, and the curves of the chosen one. All text goes in as text.
(async () => {
  const byId = (id) => document.getElementById(id);
  const packed = Uint8Array.from(atob(byId("hour-data").textContent), (c) => c.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const data = await new Response(stream).json();
  const PAGE = matchMedia("screen and (max-width: 760px)").matches ? 8 : 24;
  // By the first letter of Passes, Fails and Not proven.
  const MARKS = { P: "✓", F: "✗", N: "?" };
  const MANY = 8;
  const view = { column: null, descending: false, rows: [], first: 0, chosen: data.order[0] };
  const body = byId("hours").tBodies[0];
  const events = data.columns.filter((column) => column.event);
  const dated = Object.keys(data.dates).length > 0;

  function add(parent, tag, attributes = {}, text = "") {
    const drawn = tag === "svg" || parent instanceof SVGElement;
    const node = drawn
      ? document.createElementNS("http://www.w3.org/2000/svg", tag)
      : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return parent.appendChild(node);
  }

  function ticks(low, high) {
    const power = 10 ** Math.floor(Math.log10((high - low) / 6));
    const step = power * [1, 2, 5, 10].find((each) => (high - low) / (each * power) <= 6.001);
    const found = [];
    for (let n = Math.ceil(low / step); n * step <= high; n++) found.push(+(n * step).toPrecision(10));
    return found;
  }

  function plot(figure, title, series, rest = 0) {
    figure.replaceChildren();
    series = series.filter((each) => each.y.filter(Number.isFinite).length > 1);
    if (!series.length) return;
    const values = series.flatMap((each) => each.y).filter(Number.isFinite);
    const margin = (Math.max(rest, ...values) - Math.min(rest, ...values)) * 0.05 || 0.01;
    const [low, high] = [Math.min(rest, ...values) - margin, Math.max(rest, ...values) + margin];
    const end = data.time.at(-1);
    const x = (time) => 64 + (Math.min(time, end) / end) * 404;
    const y = (value) => 256 - ((value - low) / (high - low)) * 248;
    const svg = add(figure, "svg", { viewBox: "0 0 480 300", role: "img", "aria-label": title });
    for (const tick of ticks(low, high)) {
      add(svg, "line", { x1: 64, x2: 468, y1: y(tick), y2: y(tick), stroke: "#e4e6ea" });
      add(svg, "text", { x: 58, y: y(tick) + 4, "text-anchor": "end" }, tick);
    }
    for (const tick of ticks(0, end)) add(svg, "text", { x: x(tick), y: 273, "text-anchor": "middle" }, tick);
    add(svg, "path", { d: "M64 8V256H468", fill: "none", stroke: "black" });
    add(svg, "text", { x: 266, y: 294, "text-anchor": "middle" }, "Time after the event, s");
    add(svg, "text", { transform: "translate(13 132) rotate(-90)", "text-anchor": "middle" }, title);
    const keys = add(figure, "figcaption");
    for (const each of series) {
      const times = each.x ?? data.time;
      const points = each.y.flatMap((v, n) => (Number.isFinite(v) ? [`${x(times[n])},${y(v)}`] : []));
      add(svg, "polyline", { points: points.join(" "), fill: "none", ...each.style });
      if (series.find((other) => other.name === each.name && other.style === each.style) !== each) continue;
      const key = add(keys, "span", { class: "key" });
      add(add(key, "svg", { width: 26, height: 8 }), "line", { x2: 26, y1: 4, y2: 4, ...each.style });
      key.append(each.name);
    }
  }

  // A curve is its scale, then the steps between its points in thousandths of that.
  function unpack(curve, factor) {
    let sum = 0;
    return curve.slice(1).map((step) => ((sum += step) * curve[0] * factor) / 1000);
  }

  // A linear response to the loss, less the same response to the drop from its delay on.
  function withDrop(curve, lost, shed) {
    const shape = unpack(curve, 1);
    return shape.map((value, n) => {
      const since = data.time[n] - data.drop;
      if (!shed || (data.drop && since <= 0)) return lost * value;
      const next = data.time.findIndex((time) => time > since);
      if (next < 0 || !data.drop) return (lost - shed) * value;
      const share = (since - data.time[next - 1]) / (data.time[next] - data.time[next - 1]);
      return lost * value - shed * (shape[next - 1] + share * (shape[next] - shape[next - 1]));
    });
  }

  function showHour() {
    const row = view.chosen;
    const [day, hour] = data.columns.map((column) => column.values[row]);
    const scheduled = data.scheduled[row];
    const lost = data.lost?.[row] ?? scheduled;
    const linear = data.curves[data.linear[row]];
    const clips = data.clipped[row] !== null;
    const limited = clips ? data.curves[data.clipped[row]] : linear?.slice(1);
    const shed = data.shed?.[row] ?? 0;
    const ofLimited = (curve, sign) => (clips ? unpack(curve, sign) : withDrop(curve, sign * scheduled, sign * shed));
    const phasor = data.phasor?.[row];
    // The simpler models are drawn only beside the one that gives the verdict, and only if it settles.
    const drawn = data.forms[row] && (data.phasor ? phasor : limited)?.[0].length > 2;
    const settles = data.settles[row];
    const sign = lost < 0 ? 1 : -1;
    const level = (name, value, style) => ({ name, style, x: [0, data.time.at(-1)], y: [value, value] });

    const frequency = [];
    const draw = (name, y, x) =>
      frequency.push({ name: shed && name === "analytical" ? "analytical, with no drop" : name, y, x, style: data.styles[name] });
    if (linear && settles) {
      draw("simulated", withDrop(linear[1], -scheduled, -shed));
      if (linear[0].length > 1) draw("analytical", unpack(linear[0], -scheduled));
    }
    const taylor = data.taylor?.[row];
    if (taylor != null && !shed && settles) frequency.push(level("taylor nadir", -Math.sign(scheduled) * taylor, data.styles.taylor));
    if (limited && (settles || !phasor)) draw("limited", ofLimited(limited[0], -1));
    if (phasor) draw("phasor", unpack(phasor[0], -1));
    if (data.network[row]) draw("network", data.network[row].y.map((v) => -v), data.network[row].x);
    // The limits go on the side of the loss, and on the other if the frequency may pass one there.
    const [nadirHz, rocof, qssHz] = data.limits;
    const swingsBack = frequency.some(({ y }) => y.some((hz) => -sign * hz > Math.min(nadirHz, qssHz)));
    for (const side of swingsBack || (shed && shed > lost) ? [sign, -sign] : [sign]) {
      const [slope, end] = ["RoCoF limit, a slope", Math.min(nadirHz / rocof, data.time.at(-1))];
      frequency.push(
        level("nadir limit", side * nadirHz, data.styles["nadir limit"]),
        level("qss limit, once settled", side * qssHz, data.styles["qss limit, once settled"]),
        { name: slope, style: data.styles[slope], x: [0, end], y: [0, side * rocof * end] });
    }

    const powers = data.phasor ? phasor?.slice(3) : limited?.slice(1);
    const units = data.units.flatMap(({ name, members, style }) => {
      const copies = members.map((n) => powers?.[n]).filter((curve) => curve?.[0])
        .map((curve) => (phasor ? unpack(curve, 1) : ofLimited(curve, 1)));
      return copies.length ? [{ name, style, y: copies.reduce((sum, kw) => sum.map((v, n) => v + kw[n])) }] : [];
    });
    const voltages = phasor && drawn ? [
      level("dip limit", data.voltageLimits[0], data.styles.limit),
      level("rise limit", data.voltageLimits[1], data.styles.limit),
      ...data.settledLimits.map((pu) => level("settling band", pu, data.styles["qss limit, once settled"])),
      ...["lowest bus", "highest bus"].map((name, n) =>
        ({ name, style: data.styles[name], y: unpack(phasor[n + 1], 1).map((v) => 1 + v) })),
    ] : [];

    let missing = settles || !drawn ? "" : " The curves end where the simulation does.";
    if (!drawn && data.simulated) {
      missing = !powers && data.forms[row] ? " Its curves were left out to keep this page small." : " It has no response to draw.";
    }
    const when = `Day ${day}, hour ${hour}${data.dates[day] ? ` (${data.dates[day].words})` : ""}`;
    const what = data.happens ??
      `${Math.abs(lost).toFixed(1)} kW ${data.lostUnits ? `of ${data.lostUnits[row]}` : lost < 0 ? "export" : "import"} lost` +
      (shed ? `, and ${shed.toFixed(1)} kW shed after ${data.drop} s` : "");
    byId("hour-title").textContent = events.length ? when : `${when}: ${what}`;
    byId("hour-text").className = data.failing[row] ? "fails" : "";
    const verdict = data.columns.at(-1).values[row];
    byId("hour-text").textContent = events.length ? `${verdict.split(":")[0]}.` : `${verdict}.${missing}`;
    if (events.length) {
      showEvents(row);
      byId("hour-drawn").textContent = `Below is the event ${events[0].event} alone: ${what}.${missing}`;
    }
    plot(byId("hour-frequency"), "Change of frequency, Hz", drawn ? frequency : []);
    plot(byId("hour-units"), "Extra power, kW", drawn ? units : []);
    plot(byId("hour-voltage"), "Voltage, p.u.", voltages, 1);
  }

  function showEvents(row) {
    const table = byId("hour-events").firstElementChild;
    const keys = Object.keys(events[0].metrics);
    const binding = data.columns.find((column) => !column.event && column.name === "Binding event").values[row];
    const heads = table.tHead.rows[0];
    heads.replaceChildren();
    for (const name of ["Event", ...keys, "Verdict"]) add(heads, "th", { scope: "col", class: keys.includes(name) ? "" : "words" }, name);
    table.tBodies[0].replaceChildren();
    for (const { name, event, metrics, verdicts } of events) {
      const line = add(table.tBodies[0], "tr");
      add(line, "td", { class: "words long", "data-label": "Event" }, name === event ? name : `${name}. ${event}`);
      for (const key of keys) add(line, "td", { "data-label": key }, metrics[key][row]?.toFixed(3) ?? "–");
      const tone = MARKS[verdicts[row][0]] === "✗" ? " fails" : "";
      const look = { class: `words long sentence${tone}`, "data-label": "Verdict", title: verdicts[row] };
      add(line, "td", look, events.length > MANY && name !== binding ? firstReason(verdicts[row]) : verdicts[row]);
    }
    byId("hour-events").hidden = byId("hour-drawn").hidden = false;
  }

  // With many events there is room for the mark alone.
  function addEventCell(line, { name, event, values, verdicts }, row) {
    const mark = MARKS[verdicts[row][0]];
    const used = values[row] === null ? "" : ` ${values[row].toFixed(0)} %`;
    const look = { class: mark === "✗" ? "fails" : "", "data-label": name, title: `${event}:${used} ${verdicts[row]}` };
    add(line, "td", look, events.length > MANY ? mark : mark + used);
  }

  // The chosen hour has all its reasons, below the table.
  function firstReason(verdict) {
    const [first, ...others] = verdict.split("; ");
    return others.length ? `${first} (and ${others.length} more)` : first;
  }

  // A day's number, or any part of a date; either may have a time, as in "19 Jul 17:00".
  function searched(text) {
    const TIME = /(?:t|\b)(\d\d?):\d\d(?::\d\d)?(?: ?([ap])m)?/;
    const [, clock, half] = text.match(TIME) ?? [];
    const hour = half ? (clock % 12) + 12 * (half === "p") : +clock;
    text = text.replace(TIME, "").replace(/^day|(?<=\d)(st|nd|rd|th)\b|\bof\b/g, "");
    const words = text.match(/\p{L}+/gu) ?? [];
    const numbers = (text.match(/\d+/g) ?? []).map(Number);
    const onDay = (day) => {
      if (!words.length && numbers.length < 2 && !(numbers[0] > 1900)) return numbers.every((n) => n === day);
      if (!data.dates[day]) return false;
      const { names, year, month, dayOfMonth } = data.dates[day];
      const orders = words.length ? [[dayOfMonth]] : [[month, dayOfMonth]];
      // 3/7 can be read both ways, so both days are listed. A leading year settles the order.
      if (!words.length && numbers[0] < 32) orders.push([dayOfMonth, month]);
      return words.every((word) => names.some((name) => name.startsWith(word)))
        && numbers.every((n) => n < 32 || (year ?? n) === n)
        && orders.some((order) => numbers.filter((n) => n < 32).every((n, k) => n === order[k]));
    };
    const [days, hours] = data.columns.map((column) => column.values);
    const found = new Set([...new Set(days)].filter(onDay));
    return (row) => found.has(days[row]) && (!clock || hours[row] === hour);
  }

  function listRows() {
    const wanted = searched(byId("only-day").value.trim().toLowerCase());
    const rows = data.order.filter((row) => wanted(row) && (!byId("only-failing").checked || data.failing[row]));
    if (view.column !== null) {
      // A missing value is the worst: the highest metric, or the lowest margin.
      const { name, values, event } = data.columns[view.column];
      const key = (row) => values[row] ?? (!event && name.startsWith("Margin") ? -Infinity : Infinity);
      rows.sort((a, b) => ((key(a) > key(b)) - (key(a) < key(b))) * (view.descending ? -1 : 1) || a - b);
    }
    view.rows = rows;
    turnTo(0);
  }

  function turnTo(first) {
    const { rows } = view;
    view.first = first;
    body.replaceChildren();
    for (const row of rows.slice(first, first + PAGE)) {
      const line = add(body, "tr", { class: data.failing[row] ? "failing" : "" });
      for (const column of data.columns) {
        const { name, values, digits } = column;
        const text = column === data.columns.at(-1) ? firstReason(values[row]) : values[row];
        if (column.event) addEventCell(line, column, row);
        else if (digits === null) add(line, "td", { class: text.length > 24 ? "words long sentence" : text.length < 12 ? "words brief" : "words", "data-label": name }, text);
        else add(line, "td", { "data-label": name }, values[row]?.toFixed(digits).replace(/^-(?=[0.]+$)/, "") ?? "–");
      }
      const date = data.dates[data.columns[0].values[row]];
      if (date) line.cells[0].append(` (${date.short})`);
      line.onclick = () => choose(first + line.sectionRowIndex);
    }
    markChosen();
    byId("hour-rows").scrollTop = 0;
    const last = Math.min(first + PAGE, rows.length);
    const hint = dated ? "Try a day's number, or a date such as 19 Jul." : "These days have numbers, and no dates.";
    byId("shown").textContent = rows.length
      ? `${first + 1} to ${last} of ${rows.length.toLocaleString("en")} hours`
      : `No ${byId("only-failing").checked ? "failing " : ""}hour matches. ${byId("only-day").value && hint}`;
    byId("earlier").disabled = first === 0;
    byId("later").disabled = last === rows.length;
  }

  // The rows are one stop for the Tab key: the chosen row, or else the first.
  function markChosen() {
    const chosen = body.rows[view.rows.indexOf(view.chosen) - view.first];
    for (const line of body.rows) {
      line.setAttribute("aria-selected", line === chosen);
      line.tabIndex = line === (chosen ?? body.rows[0]) ? 0 : -1;
    }
  }

  function choose(place) {
    place = Math.max(0, Math.min(place, view.rows.length - 1));
    view.chosen = view.rows[place];
    if (place - (place % PAGE) !== view.first) turnTo(place - (place % PAGE));
    markChosen();
    showHour();
    const line = body.rows[place % PAGE];
    line.focus({ preventScroll: true });
    // As much of the response as fits, but the row comes last and so stays in view.
    for (const shown of [byId("hour-text"), byId("hour-frequency"), line]) shown.scrollIntoView({ block: "nearest" });
  }

  body.addEventListener("keydown", (event) => {
    const steps = { Enter: 0, " ": 0, ArrowUp: -1, ArrowDown: 1, PageUp: -PAGE, PageDown: PAGE, Home: -Infinity, End: Infinity };
    if (!(event.key in steps) || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    choose(view.first + event.target.sectionRowIndex + steps[event.key]);
  });
  byId("hours").classList.toggle("crowded", data.columns.length > 11);
  const heads = byId("hours").tHead.rows[0];
  data.columns.forEach((column, n) => {
    const head = add(heads, "th", { scope: "col", class: column.digits === null ? "words" : "" });
    add(head, "button", { type: "button", title: column.event ?? "" }, column.name);
    head.onclick = () => {
      view.descending = view.column === n && !view.descending;
      view.column = n;
      for (const other of heads.cells) other.removeAttribute("aria-sort");
      head.setAttribute("aria-sort", view.descending ? "descending" : "ascending");
      listRows();
    };
  });
  byId("earlier").onclick = () => turnTo(view.first - PAGE);
  byId("later").onclick = () => turnTo(view.first + PAGE);
  byId("only-failing").onchange = byId("only-day").oninput = listRows;
  if (dated) byId("only-day").placeholder = `such as ${Object.values(data.dates)[0].short}`;
  listRows();
  showHour();
})();
