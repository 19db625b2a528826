// The command's flags: those that a message advises, and how they are put into the form.

const SWITCHES = new Set(["--even", "--header", "--no-header", "--wrapped", "--no-wrapped", "--outliers", "--repeats",
  "--related", "--derivative", "--full"]);
const PAIRS = new Set(["--clipped", "--bounds", "--area", "--blank-between"]);
const REPEATABLE = new Set(["--column", "--errors", "--missing", "--by", "--period", "--area"]);
const OF_THE_SERVER = /^--max-/;
const VALUE = /^(-?(\d*\.?\d+(e[-+]?\d+)?|inf)|none|[.,]|white|coloured|varying|log|degrees|radians)$/;

const valuesOf = (name) => (SWITCHES.has(name) ? 0 : PAIRS.has(name) ? 2 : 1);
const unquoted = (word) => word.replaceAll(/'([^']*)'|"([^"]*)"/g, "$1$2");
const wordsOf = (text) => text.match(/(?:'[^']*'|"[^"]*"|\S)+/g) ?? [];

// Each flag of some typed text, as its name and its values. They keep their quotation marks.
function parsed(text) {
  const words = wordsOf(text).flatMap((word) => (/^--[\w-]+=/.test(word) ? word.split(/=(.*)/, 2) : [word]));
  const flags = [];
  while (words.length) flags.push(words.splice(0, words[0].startsWith("--") ? 1 + valuesOf(words[0]) : 1));
  return flags;
}

// The flags in a message that can be used as they stand. Those that stand together make one remedy.
export function remedies(message) {
  const isValue = (word) => VALUE.test(word) || message.includes(`'${unquoted(word)}'`);
  const found = [];
  let end = -2;
  for (const { 0: name, index } of message.matchAll(/(?<=^|[\s(])--[a-z][a-z-]*/g)) {
    const after = wordsOf(message.slice(index + name.length)).slice(0, valuesOf(name));
    const values = after.map((word) => word.replace(/(?<=.)[).,;]+$/, ""));
    const follows = valuesOf(name) === 0 || message[index + name.length] === " ";
    if (!follows || values.length < valuesOf(name) || !values.every(isValue) || OF_THE_SERVER.test(name)) continue;
    const flag = [name, ...values].join(" ");
    if (index === end + 1) found[found.length - 1] += ` ${flag}`;
    else found.push(flag);
    end = index + flag.length;
  }
  return [...new Set(found)];
}

// Show a flag in its own control, if it has one that can hold it.
function shownInControl(form, [name, ...values], alone) {
  const value = values.map(unquoted).join(" ");
  if (name === "--repeats" || name === "--related") return Boolean((form.elements.together.value = name.slice(2)));
  const control = name.startsWith("--") && form.elements[name.slice(2).replaceAll("-", "_")];
  if (!control || control.type === "file" || control.name === "flags" || values.length < valuesOf(name)) return false;
  if (control.type === "checkbox") return (control.checked = true);
  if (REPEATABLE.has(name) && (!alone || (control.value !== "" && control.value !== value))) return false;
  if (control.options && ![...control.options].some((option) => option.value === value)) {
    control.value = ""; // The typed flag is what counts, so the menu must not show another choice.
    return false;
  }
  control.value = value;
  return true;
}

// Move what was typed, and any `more` flags, into the controls. The form then shows all that is asked for.
export function settle(form, more = "") {
  const flags = parsed(`${form.elements.flags.value} ${more}`);
  const isAlone = ([name]) => flags.filter(([other]) => other === name).length === 1;
  const left = flags.filter((flag) => !shownInControl(form, flag, isAlone(flag)));
  form.elements.flags.value = [...new Set(left.map((flag) => flag.join(" ")))].join(" ");
}
