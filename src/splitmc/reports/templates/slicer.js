// Cuts the volumes of slicer.py. The axes x, y and z are 0, 1 and 2.
((root) => {
  "use strict";
  const SIZE = 700, MARGIN = 62, OUTSIDE = 255, INK = "#22262b", GREY = "#6b727a";
  // For each column: the axis that is cut, that to the right and that upward.
  const VIEWS = [[2, 0, 1], [1, 0, 2], [0, 1, 2]];
  const all = (selector) => [...root.querySelectorAll(selector)];
  const { shape, bounds, start, sides, marks, layers } = JSON.parse(all("script")[0].textContent);
  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  for (const layer of layers) {
    layer.levels = bytes(layer.levels);
    layer.colours = new Uint32Array(bytes(layer.cmap).buffer);
  }
  const lengths = bounds.map(([low, high]) => high - low), strides = [1, shape[0], shape[0] * shape[1]];
  const zoom = (SIZE - 2 * MARGIN) / Math.max(...lengths);
  const tall = Math.max(zoom * Math.max(lengths[1], lengths[2]) + 2 * MARGIN, 0.6 * SIZE);
  const cuts = all(".cut"), sliders = all("input"), choice = all("select")[0];
  const placeOf = (axis, index) => bounds[axis][0] + (index + 0.5) * lengths[axis] / shape[axis];
  const indexOf = (axis, place) =>
    Math.max(0, Math.min(shape[axis] - 1, Math.floor((place - bounds[axis][0]) / lengths[axis] * shape[axis])));
  const middle = (axis) => bounds[axis][0] + lengths[axis] / 2;
  const cm = (metres) => (100 * metres).toFixed(1).replace(/^-(?=0.0$)/, "").replace("-", "−");
  const at = start.map((place, axis) => indexOf(axis, place));

  function pixels(width, height, colourAt) {
    const canvas = Object.assign(document.createElement("canvas"), { width, height });
    const cells = Uint32Array.from({ length: width * height }, (_, i) =>
      colourAt(i % width, height - 1 - Math.floor(i / width)));
    canvas.getContext("2d").putImageData(new ImageData(new Uint8ClampedArray(cells.buffer), width), 0, 0);
    return canvas;
  }

  function cleared(canvas, width) {
    const pen = Object.assign(canvas, { width, height: tall }).getContext("2d");
    return Object.assign(pen, { font: "22px sans-serif", textAlign: "center", textBaseline: "middle" });
  }

  function line(pen, points, colour, width, alpha) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, globalAlpha: alpha, lineJoin: "round" });
    pen.beginPath();
    for (const point of points) pen.lineTo(...point);
    pen.stroke();
    pen.globalAlpha = 1;
  }

  function paintCut(canvas, { levels, colours }, [cut, right, up]) {
    const pen = cleared(canvas, SIZE), here = placeOf(cut, at[cut]);
    const x = (place) => SIZE / 2 + zoom * (place - middle(right));
    const y = (place) => tall / 2 - zoom * (place - middle(up));
    const [left, end] = bounds[right].map(x), [bottom, top] = bounds[up].map(y);
    const image = pixels(shape[right], shape[up], (i, j) => {
      const level = levels[at[cut] * strides[cut] + i * strides[right] + j * strides[up]];
      return level === OUTSIDE ? 0 : colours[level];
    });
    pen.drawImage(image, left, top, end - left, bottom - top);
    const [across, level] = [x(placeOf(right, at[right])), y(placeOf(up, at[up]))];
    line(pen, [[across, top], [across, bottom]], INK, 1.2, 0.45);
    line(pen, [[left, level], [end, level]], INK, 1.2, 0.45);
    marks.forEach(([points, colour], number) => {
      const depths = points.map((point) => point[cut] - here), reach = 0.05 * lengths[cut];
      const near = Math.min(...depths) < reach && Math.max(...depths) > -reach;
      const shown = points.map((point) => [x(point[right]), y(point[up])]);
      line(pen, shown, colour, near ? 6 : 2, near ? 1 : 0.22);
      if (!near) return;
      const [u, v] = [0, 1].map((k) => shown.reduce((sum, point) => sum + point[k], 0) / shown.length);
      const away = 22 / (Math.hypot(u - SIZE / 2, v - tall / 2) || 1);
      pen.fillStyle = colour;
      pen.fillText(number + 1, u + away * (u - SIZE / 2), v + away * (v - tall / 2));
    });
    const caption = (axis) => {
      const [low, high] = bounds[axis].map((place, k) => [cm(place), sides[axis]?.[k]].filter(Boolean).join(", "));
      return `${"xyz"[axis]} in cm: ${low} → ${high}`;
    };
    pen.fillStyle = GREY;
    pen.fillText(caption(right), SIZE / 2, bottom + 48);
    pen.rotate(-Math.PI / 2);
    pen.fillText(caption(up), -tall / 2, left - 48);
  }

  function paintBar(canvas, { colours, low, high, ticks, label }) {
    const pen = cleared(canvas, 0.3 * SIZE), length = tall - 2 * MARGIN;
    pen.drawImage(pixels(1, 256, (_, j) => colours[j]), 10, MARGIN, 28, length);
    pen.textAlign = "left";
    for (const [value, text] of ticks) pen.fillText(`– ${text}`, 38, MARGIN + length * (high - value) / (high - low));
    pen.textAlign = "center";
    pen.rotate(-Math.PI / 2);
    pen.fillText(label, -tall / 2, 160);
  }

  function show() {
    const shown = [layers[0], layers[1 + choice.selectedIndex]];
    cuts.forEach((canvas, k) => paintCut(canvas, shown[Math.floor(k / 3)], VIEWS[k % 3]));
    all(".bar").forEach((canvas, k) => paintBar(canvas, shown[k]));
    VIEWS.forEach(([cut], k) => {
      sliders[k].value = at[cut];
      all("output")[k].textContent = `${"xyz"[cut]} = ${cm(placeOf(cut, at[cut]))} cm`;
    });
  }

  sliders.forEach((slider, k) => {
    slider.oninput = () => { at[VIEWS[k][0]] = Number(slider.value); show(); };
  });
  cuts.forEach((canvas, k) => {
    canvas.onclick = ({ clientX, clientY }) => {
      const box = canvas.getBoundingClientRect(), metres = SIZE / box.width / zoom, [, right, up] = VIEWS[k % 3];
      at[right] = indexOf(right, middle(right) + metres * (clientX - box.left - box.width / 2));
      at[up] = indexOf(up, middle(up) - metres * (clientY - box.top - box.height / 2));
      show();
    };
    canvas.onpointermove = (event) => { if (event.buttons === 1) canvas.onclick(event); };
  });
  choice.onchange = show;
  show();
  root.hidden = false;
})(document.currentScript.parentElement);
