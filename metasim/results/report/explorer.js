"use strict";
// Colours the map that explorer.py draws. Words from the result only ever become text nodes.
const $ = (id) => document.getElementById(id);
const layers = JSON.parse($("layers").textContent);
const drawings = [...$("maps").querySelectorAll("svg")];
const PER = 100000;
const NO_VALUE = "#d9d9d9";
const options = { per: true, log: false };
let layer, picks, range, hovered, timer;

const format = (value) =>
  value === null ? "no value" : value.toLocaleString("en", Math.abs(value) < 1000 ? { maximumSignificantDigits: 4 } : { maximumFractionDigits: 0 });
const perResident = () => options.per && layer.residents !== null;

function element(tag, parent, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function menu(name, labels, chosen, onChange) {
  const select = element("select", element("label", $("choices"), { textContent: name }), { name });
  labels.forEach((textContent) => element("option", select, { textContent }));
  select.selectedIndex = chosen;
  select.onchange = () => onChange(select.selectedIndex);
}

function tickBox(name, key) {
  const box = element("input", element("label", $("choices"), { textContent: name }), { type: "checkbox", name: key });
  box.checked = options[key];
  box.onchange = () => {
    options[key] = box.checked;
    rescale();
  };
}

function stored(place, time, own = picks) {
  const row = own.reduce((index, pick, k) => index * layer.choices[k].labels.length + pick, 0);
  return layer.values[(row * Math.max(1, layer.times.length) + time) * layer.places.length + place];
}

function shown(place, time, own = picks) {
  const value = stored(place, time, own);
  if (value === null || !perResident()) return value;
  return layer.residents[place] > 0 ? (value * PER) / layer.residents[place] : null;
}

// One scale serves every time and every scenario, so that their colours compare.
function rescale() {
  const axis = layer.choices.findIndex((choice) => choice.name === "scenario");
  const compared = axis < 0 ? [picks] : layer.choices[axis].labels.map((_, at) => picks.map((pick, k) => (k === axis ? at : pick)));
  let [low, high] = [Infinity, -Infinity];
  for (const own of compared)
    for (let time = 0; time < Math.max(1, layer.times.length); time++)
      for (let place = 0; place < layer.places.length; place++) {
        const value = shown(place, time, own);
        if (value !== null && (value > 0 || !options.log)) [low, high] = [Math.min(low, value), Math.max(high, value)];
      }
  if (low > high) low = high = options.log ? 1 : 0;
  if (high - low <= 0.005 * Math.abs(high)) [low, high] = [low - 0.1 * Math.abs(low), high + 0.1 * Math.abs(high)];
  range = options.log ? [Math.log10(Math.max(low, high / 1e4)), Math.log10(high)] : [low, high];
  $("gradient").style.background = `linear-gradient(to right, ${layer.colours.join()})`;
  $("ticks").replaceChildren();
  for (const share of [0, 0.25, 0.5, 0.75, 1]) {
    const value = range[0] + share * (range[1] - range[0]);
    element("span", $("ticks"), { textContent: format(Number((options.log ? 10 ** value : value).toPrecision(3))) });
  }
  paint();
}

function colour(value) {
  if (value === null) return NO_VALUE;
  const share = ((options.log ? Math.log10(Math.max(value, 0)) : value) - range[0]) / (range[1] - range[0] || 1);
  return layer.colours[Math.round(Math.min(1, Math.max(0, share)) * (layer.colours.length - 1))];
}

function paint() {
  const time = $("time").valueAsNumber;
  for (const shape of drawings[layer.map].children) {
    const place = layer.positions[shape.dataset.node];
    shape.setAttribute("fill", colour(place < 0 ? null : shown(place, time)));
  }
  $("when").textContent = layer.times[time] ?? "";
  describe();
}

function describe() {
  const place = hovered ? layer.positions[hovered.dataset.node] : -1;
  const time = $("time").valueAsNumber;
  $("tip").hidden = place < 0;
  if (place < 0) return;
  const rate = perResident() ? ` (${format(shown(place, time))} per ${format(PER)})` : "";
  $("tip").textContent = `${layer.places[place]}: ${format(stored(place, time))}${rate}`;
}

function busiestTime() {
  const totals = layer.times.map((_, time) => layer.places.reduce((sum, _, place) => sum + stored(place, time), 0));
  return totals.reduce((best, total, time) => (total > totals[best] ? time : best), 0);
}

function choose(index) {
  stop();
  [layer, hovered] = [layers[index], null];
  picks = layer.choices.map((choice) => choice.first);
  $("choices").replaceChildren();
  menu("show", layers.map((own) => own.title), index, choose);
  layer.choices.forEach((choice, k) =>
    menu(choice.name, choice.labels, picks[k], (at) => {
      picks[k] = at;
      rescale();
    }),
  );
  if (layer.residents) tickBox(`per ${format(PER)} residents`, "per");
  tickBox("logarithmic", "log");
  drawings.forEach((drawing, k) => (drawing.style.display = k === layer.map ? "" : "none"));
  $("clock").hidden = !layer.times.length;
  $("time").max = Math.max(0, layer.times.length - 1);
  $("time").value = busiestTime();
  $("remark").textContent = layer.remark;
  rescale();
}

function stop() {
  timer = clearInterval(timer);
  $("play").textContent = "Play";
}

$("play").onclick = () => {
  if (timer) return stop();
  $("play").textContent = "Pause";
  if ($("time").value === $("time").max) $("time").value = 0;
  timer = setInterval(() => {
    $("time").stepUp();
    paint();
    if ($("time").value === $("time").max) stop();
  }, Math.max(30, Math.min(400, 12000 / layer.times.length)));
};
$("time").oninput = paint;
$("maps").onpointermove = $("maps").onpointerdown = (event) => {
  const box = $("maps").getBoundingClientRect();
  hovered = event.target.dataset.node === undefined ? null : event.target;
  describe();
  $("tip").style.left = `${Math.max(0, Math.min(event.clientX - box.left + 12, box.width - $("tip").offsetWidth))}px`;
  $("tip").style.top = `${event.clientY - box.top + 16}px`;
};
$("maps").onmouseleave = () => {
  hovered = null;
  describe();
};
choose(0);
