// Plays the film of player.py. Frames count from 0 here, and from 1 for the reader.
((root) => {
  "use strict";
  const UNTIMED_RATE = 20; // frames a second
  const find = (selector) => root.querySelector(selector);
  const film = JSON.parse(find("script").textContent);
  const { places } = film, count = places.length, leftOut = new Set(film.leftOut);
  const start = places[0], length = places[count - 1] - start || 1;
  const [stdScale, ...meanScales] = film.scales;
  const slider = find("input"), track = find(".track");

  function bytes(text) {
    const letters = atob(text), values = new Uint8Array(letters.length);
    for (let i = 0; i < values.length; i++) values[i] = letters.charCodeAt(i);
    return values.buffer;
  }

  function rows({ steps, whole }) {
    const values = new Int16Array(bytes(whole)), size = values.length / steps.length;
    return steps.map((step, k) => ({ step, whole: values.subarray(k * size, (k + 1) * size) }));
  }

  const weights = rows(film.weights), means = rows(film.mean), stds = rows(film.std);
  const stack = new Int16Array(bytes(film.pixel)), area = stack.length / (film.slices.length || 1);
  for (const scale of film.scales) scale.colours = new Uint32Array(bytes(scale.cmap));
  let frame = film.first, baseline = null, meanScale = meanScales[0], request = null;

  function meanOf(shown) {
    const sum = new Float64Array(means[0].whole.length);
    means.forEach(({ step, whole }, k) => {
      const all = weights[k].whole;
      const weight = (all[shown] - (baseline === null ? 0 : all[baseline])) * weights[k].step * step;
      for (let i = 0; i < sum.length; i++) sum[i] += weight * whole[i];
    });
    return sum;
  }

  function stdOf(shown) {
    const sum = new Float64Array(stds[0].whole.length);
    stds.forEach(({ step, whole }, k) => {
      const weight = (weights[k].whole[shown] * weights[k].step * step) ** 2;
      for (let i = 0; i < sum.length; i++) sum[i] += weight * whole[i] * whole[i];
    });
    return sum.map(Math.sqrt);
  }

  function fill(canvas, colours) {
    const image = new ImageData(new Uint8ClampedArray(colours.buffer), canvas.width);
    canvas.getContext("2d").putImageData(image, 0, 0);
  }

  function paint(panel, values, { low, high, colours }) {
    const level = (value) => Math.max(0, Math.min(255, Math.floor(256 * (value - low) / (high - low))));
    const first = area * (find(".slice")?.selectedIndex ?? 0);
    const pixel = stack.subarray(first, first + area), cells = new Uint32Array(area);
    if (values) pixel.forEach((index, cell) => { cells[cell] = colours[level(values[index])]; });
    fill(find(`${panel} .screen canvas`), cells);
    find(`${panel} .gap`).hidden = Boolean(values);
  }

  function paintBar(panel, { low, high, colours, label, ticks }) {
    fill(find(`${panel} .bar canvas`), colours.slice().reverse());
    find(`${panel} .bar span`).textContent = label;
    find(`${panel} .ticks`).replaceChildren(...ticks.map(([value, text]) => {
      const tick = document.createElement("div");
      tick.textContent = text;
      tick.style.bottom = `${100 * (value - low) / (high - low)}%`;
      return tick;
    }));
  }

  const along = (shown) => `${100 * (places[shown] - start) / length}%`;

  function show(wanted) {
    frame = Math.max(0, Math.min(count - 1, wanted));
    const used = !leftOut.has(frame);
    paint(".mean", used && meanOf(frame), meanScale);
    paint(".std", used && stdOf(frame), stdScale);
    const time = film.timed ? `, ${places[frame].toFixed(2)} s` : "";
    find("output").textContent = `Frame ${frame + 1} of ${count}${time}${used ? "" : ", left out"}`;
    find(".cursor").style.left = along(frame);
    find(".baseline").disabled = !used && baseline === null;
    slider.value = frame + 1;
  }

  function setBaseline(chosen) {
    baseline = chosen;
    const own = chosen !== null;
    let reach = 0;
    for (let other = 0; own && other < count; other += Math.ceil(count / 60)) {
      if (leftOut.has(other)) continue;
      const sizes = meanOf(other).map(Math.abs).sort();
      reach = Math.max(reach, sizes[Math.floor(0.99 * sizes.length)]);
    }
    meanScale = meanScales.find((scale) => scale.high >= reach) ?? meanScales.at(-1);
    paintBar(".mean", meanScale);
    find(".mean h4").textContent = own ? `Mean change from frame ${chosen + 1}` : "Posterior mean";
    find(".std h4").textContent =
      own ? "Standard deviation, from the reference" : "Posterior standard deviation";
    find(".baseline").textContent = own ? "Back to the reference" : "Take this frame as the baseline";
    find(".mark").hidden = !own;
    if (own) find(".mark").style.left = along(chosen);
    show(frame);
  }

  function nearest(place) {
    const after = places.findIndex((other) => other >= place);
    if (after < 0) return count - 1;
    return after > 0 && place - places[after - 1] < places[after] - place ? after - 1 : after;
  }

  function pause() {
    cancelAnimationFrame(request);
    request = null;
    find(".play").textContent = "Play";
  }

  function play() {
    let place = places[frame], before = null;
    find(".play").textContent = "Pause";
    request = requestAnimationFrame(function advance(now) {
      // A hidden tab gets no calls, and should go on where it was.
      const seconds = Math.min(0.25, (now - (before ?? now)) / 1000);
      place += seconds * find("select").value * (film.timed ? 1 : UNTIMED_RATE);
      if (place > start + length * (1 + 1 / count)) place = start;
      before = now;
      if (nearest(place) !== frame) show(nearest(place));
      request = requestAnimationFrame(advance);
    });
  }

  const toggle = () => (request === null ? play() : pause());

  function seek(wanted) {
    pause();
    show(wanted);
  }

  function point(event) {
    const { left, width } = track.getBoundingClientRect();
    seek(nearest(start + length * (event.clientX - left) / width));
  }

  slider.oninput = () => seek(slider.value - 1);
  find(".slice")?.addEventListener("change", () => show(frame));
  find(".play").onclick = toggle;
  find(".baseline").onclick = () => setBaseline(baseline === null ? frame : null);
  track.onpointermove = (event) => { if (event.buttons === 1) point(event); };
  track.onclick = (event) => { point(event); slider.focus({ preventScroll: true }); };
  document.addEventListener("keydown", (event) => {
    if (event.altKey || event.ctrlKey || event.metaKey || event.target.closest?.("select, .slicer")) return;
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step) seek(frame + step * (event.shiftKey ? 10 : 1));
    else if (event.key === " " && event.target === slider) toggle();
    else return;
    event.preventDefault();
  });

  paintBar(".std", stdScale);
  setBaseline(null);
  for (const part of root.querySelectorAll(".live")) part.hidden = false;
})(document.currentScript.parentElement);
