// This sends the chosen file with the options, and shows the reply. Text from a file is only ever set as text.

import { draw, showAll, steer } from "./plot.js";

const part = (id) => document.getElementById(id);
const options = part("options");
let file = null;
let files = 0;
let request = null;
let reply = null;
let lastQuery = null;

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

// A note names an option both as Python takes it and as a flag. Only the flag is of use here.
function note(text) {
  return element("li", text.replaceAll(/\w+=\S+ \((--[^)]*)\)/g, "$1"));
}

function say(status, error = "") {
  const busy = request !== null;
  part("status").textContent = status;
  part("error").textContent = error;
  part("error").hidden = !error;
  part("progress").hidden = part("cancel").hidden = part("clock").hidden = !busy;
  part("result").hidden = reply === null;
  part("result").classList.toggle("stale", busy);
  part("download").disabled = busy;
}

// A result that no longer matches the options must not be left for download.
function fail(status, error) {
  reply = lastQuery = null;
  say(status, error);
}

function plot() {
  return draw(part("plot"), reply.series[part("series").selectedIndex], reply.level, files);
}

function offer(select, choices) {
  const chosen = select.value;
  select.replaceChildren(...choices);
  if (choices.some((choice) => choice.value === chosen)) select.value = chosen;
}

function show(seconds) {
  const lacking = reply.series_count - reply.series.length;
  const notes = [...reply.summary, ...reply.notes, ...(lacking ? [`${lacking} more series are in the CSV.`] : [])];
  part("warnings").replaceChildren(...reply.warnings.map(note));
  part("summary").replaceChildren(...notes.map(note));
  part("reading").replaceChildren(...Object.entries(reply.reading).flatMap(([title, lines]) =>
    [element("dt", title), ...lines.map((text) => element("dd", text))]));
  part("command").textContent = reply.command;
  offer(options.elements.column, [new Option("every signal", ""), ...reply.columns.map((name) => new Option(name, name))]);
  offer(part("series"), reply.series.map(({ name }) => new Option(name, name)));
  part("which").hidden = reply.series.length < 2;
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
  sent.open("POST", `v1/denoise/file?${(lastQuery = query())}`);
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
  if (!chosen) return;
  [file, files, reply] = [chosen, files + 1, null];
  options.reset();
  options.elements.column.length = 1;
  options.hidden = false;
  run();
}

function download() {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([reply.csv], { type: "text/csv" }));
  link.download = `${file.name.replace(/\.[^.]*$/, "")}_denoised.csv`;
  link.click();
  URL.revokeObjectURL(link.href);
}

part("choose").onclick = () => part("file").click();
part("file").onchange = ({ target }) => {
  take(target.files[0]);
  target.value = ""; // The same file may then be chosen again.
};
part("example").onclick = () =>
  fetch("example.csv")
    .then((example) => example.blob())
    .then((data) => take(new File([data], "example.csv")))
    .catch(() => fail("", "The server could not be reached."));
document.onpaste = (event) => {
  const text = event.clipboardData.getData("text/plain");
  if (event.target.tagName === "INPUT") return;
  event.preventDefault();
  take(text.trim() ? new File([text], "pasted.txt") : event.clipboardData.files[0]);
};
document.ondragover = document.ondragleave = document.ondrop = (event) => {
  event.preventDefault();
  document.body.classList.toggle("dragging", event.type === "dragover");
  if (event.type === "drop") take(event.dataTransfer.files[0]);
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
part("download").onclick = download;
part("series").onchange = plot;
part("view").onclick = ({ target }) => {
  if (target.id === "whole") showAll(part("plot"));
  else if (target.tagName === "BUTTON") steer(part("plot"), +(target.dataset.zoom ?? 1), +(target.dataset.move ?? 0));
};

fetch("healthz")
  .then((health) => health.json())
  .then((health) => health.needs_token && (part("login").hidden = false))
  .catch(() => {}); // A request will say what is wrong.
