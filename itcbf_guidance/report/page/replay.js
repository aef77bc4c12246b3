// Replays the run from the data that replay.py wrote. Text reaches the page only as textContent.
"use strict";
(() => {
  const part = (name) => document.getElementById(`replay-${name}`);
  const run = JSON.parse(part("data").textContent);
  const { colours, time } = run;
  const section = document.getElementById("replay");
  const slider = part("time");
  const end = time[time.length - 1];
  const PLAY_MS = 30000;
  const WORTH_A_ZOOM = 1.5;
  const SLACK_S = 1e-6;
  let frame = 0;
  let playing = null;

  const add = (parent, name, text = "") => {
    const child = parent.appendChild(document.createElement(name));
    child.textContent = text;
    return child;
  };
  const amount = (value, digits = 4) => String(Number(value.toPrecision(digits)));
  const length = (m) => (Math.abs(m) >= 1000 ? `${amount(m / 1000)} km` : `${amount(m)} m`);

  // The index of the last of the sorted times that is not after t, or 0.
  function indexAt(times, t) {
    let [low, high] = [0, times.length - 1];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if (times[middle] <= t + SLACK_S) low = middle;
      else high = middle - 1;
    }
    return low;
  }
  const lastBy = (list, t, column = 0) => list.filter((row) => row[column] <= t + SLACK_S).pop();

  function zoneCentre({ track }, t) {
    if (track.length < 2) return track[0];
    const k = Math.min(indexAt(run.zoneTime, t), track.length - 2);
    const share = (t - run.zoneTime[k]) / (run.zoneTime[k + 1] - run.zoneTime[k]);
    return track[k].map((value, axis) => value + share * (track[k + 1][axis] - value));
  }

  // The chosen view, or else the closest one that was made for this part of the run.
  function currentView() {
    if (part("view").value) return run.views[part("view").value];
    const t = time[frame];
    const suits = run.views.filter((view) => view.start <= t && (t < view.end || view.end >= end));
    return suits.reduce((a, b) => (WORTH_A_ZOOM * b.across < a.across ? b : a), run.views[0]);
  }

  // Drawing in metres on one plane of the Hill frame.
  function painter(canvas, plane, view) {
    const width = canvas.clientWidth;
    const height = width * run.shape;
    const density = window.devicePixelRatio || 1;
    canvas.width = width * density;
    canvas.height = height * density;
    const pen = canvas.getContext("2d");
    pen.scale(density, density);
    pen.font = "12px system-ui, sans-serif";
    pen.lineJoin = "round";
    const scale = width / view.across;
    const flat = ([across, up]) => [
      width / 2 + (across - view.centre[plane[0]]) * scale,
      height / 2 - (up - view.centre[plane[1]]) * scale,
    ];
    const place = (point) => flat(plane.map((axis) => point[axis]));
    const shape = (trace, stroke, fill, lineWidth = 1) => {
      pen.beginPath();
      trace();
      Object.assign(pen, { strokeStyle: stroke, fillStyle: fill, lineWidth });
      if (fill) pen.fill();
      if (stroke) pen.stroke();
    };
    const through = (pixels) => () => pixels.forEach((pixel) => pen.lineTo(...pixel));
    const write = (text, [x, y], colour, textAlign = "center") => {
      Object.assign(pen, { fillStyle: colour, textAlign });
      pen.fillText(text, x, y);
    };
    return {
      line: (points, colour, lineWidth) => shape(through(points.map(place)), colour, null, lineWidth),
      polygon: (points, ...look) => shape(through([...points, points[0]].map(flat)), ...look),
      dot: (point, pixels, colour, edge = null) =>
        shape(() => pen.arc(...place(point), pixels, 0, 2 * Math.PI), edge, colour),
      ellipse(centre, axes, ...look) {
        const radii = plane.map((axis) => axes[axis] * scale);
        shape(() => pen.ellipse(...place(centre), ...radii, 0, 0, 2 * Math.PI), ...look);
      },
      // Above or below a shape of this size, unless the shape is too small to make out.
      label(text, point, clearM, side, colour) {
        const [x, y] = place(point);
        if (clearM * scale < (side > 0 ? 5 : 1.5) || x < 0 || x > width) return;
        const half = pen.measureText(text).width / 2 + 4;
        const inside = Math.min(Math.max(x, half), width - half);
        write(text, [inside, y - side * (clearM * scale + 9) + 4], colour);
      },
      caption(text) {
        write(text, [8, 16], colours.ink, "left");
        const power = 10 ** Math.floor(Math.log10(view.across / 4));
        const bar = power * [5, 2, 1].find((k) => k * power <= view.across / 4);
        const y = height - 10;
        shape(through([[8, y], [8 + bar * scale, y]]), colours.ink, null, 2);
        write(length(bar), [8, y - 6], colours.ink, "left");
      },
    };
  }

  function draw(canvas, index) {
    const t = time[frame];
    const view = currentView();
    const paint = painter(canvas, run.planes[index], view);
    const depth = 3 - run.planes[index][0] - run.planes[index][1];
    const sphere = (radius) => [radius, radius, radius];
    if (run.corridor) {
      paint.ellipse(run.corridor.centre, sphere(run.corridor.range), colours.grey, "#eceff2");
      paint.polygon(run.corridor.outlines[index], colours.goal, "#dcf2e4");
    }
    for (const zone of run.zones) {
      const centre = zoneCentre(zone, t);
      const lifted = zone.switches.filter((at) => at <= frame).length % 2;
      const colour = lifted ? colours.grey : colours.zone;
      const level = Math.abs(run.position[frame][depth] - centre[depth]) < 0.7 * zone.axes[depth];
      const gap = centre.map((value, axis) => (run.position[frame][axis] - value) / zone.axes[axis]);
      const solid = !lifted && (level || Math.hypot(...gap) < 1);
      paint.ellipse(centre, zone.axes, colour, solid ? `${colour}21` : null);
      const name = lifted ? `${zone.name}, lifted` : zone.name;
      paint.label(name, centre, zone.axes[run.planes[index][1]], 1, colour);
    }
    for (const [name, centre, radius] of run.waypoints) {
      if (Math.abs(centre[depth] - view.centre[depth]) > view.across / 2 + radius) continue;
      paint.ellipse(centre, sphere(radius), colours.hold, `${colours.hold}1c`);
      paint.dot(centre, 2.5, colours.hold);
      paint.label(name, centre, radius, -1, colours.hold);
    }
    for (const { first, centres, radius } of run.holds) {
      const centre = centres[frame - first];
      if (centre) paint.ellipse(centre, sphere(radius), colours.hold, `${colours.hold}1c`);
    }
    paint.line(run.position, `${colours.chaser}40`, 1);
    const drift = run.drifts.find(([from, until]) => from - SLACK_S <= t && t <= until + SLACK_S);
    if (drift) {
      const coast = run.position.slice(frame, indexAt(time, drift[1]) + 1);
      paint.line([...coast, ...drift[2]], colours.drift, 1.2);
    }
    const since = Math.min(view.start, t);
    paint.line(run.position.slice(indexAt(time, since), frame + 1), colours.chaser, 2);
    paint.dot([0, 0, 0], 3, colours.ink);
    paint.dot(lastBy(run.goals, t)[1], 4, colours.goal);
    for (const [at] of run.burns) {
      if (at < since || at > t + SLACK_S) continue;
      paint.dot(run.position[indexAt(time, at)], 2.2, colours.burn);
    }
    paint.dot(run.position[frame], 5.5, colours.chaser, "#fff");
    paint.caption(`${index ? "Out of plane, z up" : "In plane, x up"}: ${view.title}`);
  }

  function fill(body, rows) {
    body.replaceChildren();
    for (const [name, value, style = ""] of rows) {
      const row = add(body, "tr");
      add(row, "th", name);
      add(row, "td", value).className = style;
    }
  }

  function describe() {
    const t = time[frame];
    const [mode, certified, reason] = run.statuses[run.status[frame]];
    const fuel = run.burns.reduce((sum, [at, size]) => sum + (at <= t + SLACK_S ? size : 0), 0);
    const [at, command, accepted, message] = lastBy(run.commands, t) || [];
    const answer = `${command} at ${at} s${accepted ? "" : ", refused"}: ${message}`;
    const range = length(Math.hypot(...run.position[frame]));
    fill(part("facts"), [
      ["Time", `${t} s`],
      ["Leg", lastBy(run.legs, t, 1)[0]],
      ["Mode", mode],
      ["Certified", certified === null ? "–" : certified ? "yes" : "NO", certified === false ? "low" : ""],
      ["Range", `${range} from the target, at ${run.speed[frame]} m/s`],
      ["Fuel used", `${amount(fuel)} m/s`],
      ["Reason", reason],
      ...(command ? [["Last command", answer]] : []),
    ]);
    fill(part("margins"), run.margins.map(([name, unit, values]) => {
      const value = values[frame];
      if (value === null) return [name, "does not apply", "number idle"];
      return [name, `${value} ${unit}`, value < 0 ? "number low" : "number"];
    }));
    slider.setAttribute("aria-valuetext", `${t} s, ${mode}`);
  }

  function show() {
    section.querySelectorAll("canvas").forEach(draw);
    describe();
  }

  function goTo(t) {
    slider.value = t;
    frame = indexAt(time, t);
    show();
  }

  function pause() {
    cancelAnimationFrame(playing);
    playing = null;
    part("play").textContent = "Play";
  }

  function play() {
    const from = frame === time.length - 1 ? 0 : time[frame];
    const started = performance.now();
    const step = () => {
      const t = from + (end * (performance.now() - started)) / PLAY_MS;
      goTo(Math.min(t, end));
      if (t < end) playing = requestAnimationFrame(step);
      else pause();
    };
    part("play").textContent = "Pause";
    step();
  }

  // report.html#t=1234 opens at that time.
  function followAddress() {
    const match = /^#t=([0-9]+(\.[0-9]*)?)$/.exec(location.hash);
    goTo(match ? Number(match[1]) : time[frame]);
    if (match) section.scrollIntoView();
  }

  slider.max = end;
  run.views.forEach((view, index) => (add(part("view"), "option", view.title).value = index));
  for (const [label, start, stop, colour] of run.legs) {
    const bar = add(part("legs"), "span");
    bar.title = label;
    Object.assign(bar.style, { flexGrow: stop - start, background: colour });
  }
  slider.addEventListener("input", () => {
    pause();
    goTo(Number(slider.value));
  });
  slider.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    pause();
    goTo(time[frame + step] ?? time[frame]);
  });
  part("play").addEventListener("click", () => (playing === null ? play() : pause()));
  part("view").addEventListener("change", show);
  window.addEventListener("resize", show);
  window.addEventListener("hashchange", followAddress);
  section.hidden = false;
  followAddress();
})();
