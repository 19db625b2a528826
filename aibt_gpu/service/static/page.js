// This sends the chosen file with the options, and shows the reply. Text from a file is only ever set as text.

import { remedies, settle } from "./flags.js";
import { draw, showAll, steer } from "./plot.js";

const MOST_IN_A_MENU = 8;

const part = (id) => document.getElementById(id);
const options = part("options");
let file = null;
let files = 0;
let dropped = [];
let wanted = null;
let request = null;
let reply = null;
let lastQuery = null;

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function remedy(flags) {
  const button = Object.assign(element("button", `Use ${flags}`), { type: "button", className: "remedy" });
  button.onclick = () => {
    settle(options, flags);
    run();
  };
  return button;
}

// A message names an option both as Python takes it and as a flag. Only the flag is of use here.
function worded(message) {
  const text = message.replaceAll(/\w+=(?:\([^)]*\)|\S+) \((--[^)]*)\)/g, "$1");
  return [text, ...remedies(text).map(remedy)];
}

function note(message) {
  const item = element("li", "");
  item.append(...worded(message));
  return item;
}

function say(status, error = "") {
  const busy = request !== null;
  part("status").textContent = status;
  part("error").replaceChildren(...worded(error));
  part("error").hidden = !error;
  part("progress").hidden = part("cancel").hidden = part("clock").hidden = !busy;
  part("result").hidden = reply === null;
  part("result").classList.toggle("stale", busy);
  part("download").disabled = part("download-peaks").disabled = busy;
}

// A result that no longer matches the options must not be left for download.
function fail(status, error) {
  reply = lastQuery = null;
  say(status, error);
}

// A reply has the curves of only the first few series. Any other is asked for.
function plot() {
  const series = reply.series.find(({ name }) => name === part("series").value);
  if (series) return draw(part("plot"), series, reply.level, files);
  wanted = part("series").value;
  run();
}

function offer(select, choices) {
  const chosen = new Set([...select.selectedOptions].map(({ value }) => value));
  select.replaceChildren(...choices);
  for (const choice of choices) if (chosen.has(choice.value)) choice.selected = true;
}

function show(seconds) {
  const named = (names) => names.map((name) => new Option(name, name));
  part("warnings").replaceChildren(...reply.warnings.map(note));
  part("summary").replaceChildren(...reply.summary.map((text) => element("li", text)), ...reply.notes.map(note));
  part("reading").replaceChildren(...Object.entries(reply.reading).flatMap(([title, lines]) =>
    [element("dt", title), ...lines.map((text) => element("dd", text))]));
  part("command").textContent = reply.command;
  options.elements.column.multiple = reply.columns.length > MOST_IN_A_MENU;
  offer(options.elements.column, [new Option("every signal", ""), ...named(reply.columns)]);
  offer(part("series"), named(reply.series_names));
  if (!reply.series.some(({ name }) => name === part("series").value)) part("series").value = reply.series[0].name;
  part("which").hidden = reply.series_count < 2;
  part("download-peaks").hidden = reply.peaks === null;
  say(`Denoised ${file.name} in ${seconds.toFixed(1)} s.`);
  plot();
}

function askForToken(tried) {
  part("login").hidden = false;
  part("token").select();
  if (tried) fail("", "That token is wrong.");
  else fail("Give the token to go on.");
}

function query() {
  settle(options);
  if (options.elements.prominence.value) options.elements.peaks.checked = true;
  const chosen = [...new FormData(options)].filter(([, value]) => value !== "");
  const [together, [blank]] = [part("together").value, part("blank").files];
  if (together) chosen.push([together, "true"]);
  if (blank) chosen.push(["blank_name", blank.name], ["blank_bytes", blank.size]);
  return String(new URLSearchParams([["name", file.name], ...chosen]));
}

function run() {
  if (!file) return;
  request?.abort();
  const sent = (request = new XMLHttpRequest());
  const token = part("token").value.trim();
  const start = performance.now();
  const seconds = () => (performance.now() - start) / 1000;
  const clock = setInterval(() => (part("clock").textContent = `${seconds().toFixed(0)} s`), 500);

  sent.upload.onprogress = ({ loaded, total }) => (part("progress").value = loaded / total);
  sent.upload.onload = () => {
    part("progress").removeAttribute("value");
    say(`Denoising ${file.name}…`);
  };
  sent.onabort = () => {
    clearInterval(clock);
    request = null;
  };
  sent.onload = sent.onerror = () => {
    sent.onabort();
    if (sent.status === 401) return askForToken(token);
    if (sent.status === 0) return fail("", "The server could not be reached, or the file could not be opened.");
    part("login").hidden = true;
    if (sent.status !== 200 || !sent.response) {
      return fail("", sent.response?.detail ?? `The server answered with status ${sent.status}. Try again.`);
    }
    reply = sent.response;
    show(seconds());
  };
  sent.open("POST", `v1/denoise/file?${(lastQuery = query())}${wanted ? `&show=${encodeURIComponent(wanted)}` : ""}`);
  sent.responseType = "json";
  sent.setRequestHeader("Accept", "application/json");
  sent.setRequestHeader("Content-Type", "application/octet-stream");
  // A header is made of bytes, and the server compares those of UTF-8.
  if (token) sent.setRequestHeader("Authorization", `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}`);
  sent.send(new Blob([file, ...part("blank").files]));
  part("clock").textContent = "";
  say(`Sending ${file.name}…`);
}

function take(chosen) {
  [file, files, reply, wanted] = [chosen, files + 1, null, null];
  options.reset();
  options.elements.column.length = 1;
  options.hidden = false;
  run();
}

// New data replace the old. Of several files, the first is denoised and the others are offered.
function takeAll(chosen) {
  if (!chosen.length) return;
  dropped = [...chosen];
  part("dropped").replaceChildren(...dropped.map(({ name }) => new Option(name)));
  part("several").hidden = dropped.length < 2;
  take(dropped[0]);
}

function takeText(text) {
  if (text.trim()) takeAll([new File([text], "pasted.txt")]);
}

function download(text, what) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  link.download = `${file.name.replace(/\.[^.]*$/, "")}_${what}.csv`;
  link.click();
  URL.revokeObjectURL(link.href);
}

part("choose").onclick = () => part("file").click();
part("file").onchange = ({ target }) => {
  takeAll(target.files);
  target.value = ""; // The same file may then be chosen again.
};
part("dropped").onchange = ({ target }) => take(dropped[target.selectedIndex]);
part("pasted").oninput = ({ target }) => {
  part("use-text").hidden = !target.value.trim();
  target.classList.toggle("filled", target.value !== "");
};
part("pasted").onchange = part("use-text").onclick = () => takeText(part("pasted").value);
part("example").onclick = () =>
  fetch("example.csv")
    .then((example) => example.blob())
    .then((data) => takeAll([new File([data], "example.csv")]))
    .catch(() => fail("", "The server could not be reached."));
document.onpaste = (event) => {
  const text = event.clipboardData.getData("text/plain");
  if (event.target.tagName === "INPUT" || event.target.value && event.target === part("pasted")) return;
  event.preventDefault();
  if (text.trim()) takeText(text);
  else takeAll(event.clipboardData.files);
};
document.ondragover = document.ondragleave = document.ondrop = (event) => {
  event.preventDefault();
  document.body.classList.toggle("dragging", event.type === "dragover");
  if (event.type === "drop") takeAll(event.dataTransfer.files);
};

options.onchange = () => query() === lastQuery || run();
options.onsubmit = part("login").onsubmit = (event) => {
  event.preventDefault();
  if (!file) part("login").hidden = true;
  else if (!request || query() !== lastQuery) run();
};
part("cancel").onclick = () => {
  request.abort();
  fail("Cancelled.");
};
part("download").onclick = () => download(reply.csv, "denoised");
part("download-peaks").onclick = () => download(reply.peaks, "peaks");
part("series").onchange = plot;
part("view").onclick = ({ target }) => {
  if (target.id === "whole") showAll(part("plot"));
  else if (target.tagName === "BUTTON") steer(part("plot"), +(target.dataset.zoom ?? 1), +(target.dataset.move ?? 0));
};

fetch("healthz")
  .then((health) => health.json())
  .then((health) => health.needs_token && (part("login").hidden = false))
  .catch(() => {}); // A request will say what is wrong.
