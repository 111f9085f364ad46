// Forms from tables of fields. A field is {name, label, kind, value, choices, placeholder, required, wide}.

import { Problem } from "./api.js";
import { el } from "./dom.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const DATE = /^\d{4}-\d\d-\d\d/;
const EVENLY = /^(\d{1,4})\s+to\s+(\S+)$/;

function number(text) {
  if (!NUMBER.test(text) || !Number.isFinite(Number(text))) throw new Error("must be a number, such as 1250.5");
  return Number(text);
}

function time(text) {
  if (DATE.test(text)) return text;
  if (!NUMBER.test(text)) throw new Error("must be years such as 0.5, or a date such as 2026-12-18");
  return number(text);
}

const percent = (text) => Number((number(text.replace(/\s*%$/, "")) / 100).toPrecision(14));
const list = (read) => (text) =>
  text
    .split(/[\s,;]+/)
    .filter(Boolean)
    .map(read);

function times(text) {
  const [, size, end] = EVENLY.exec(text) ?? [];
  if (!size) return list(time)(text);
  return Array.from({ length: Number(size) }, (_, at) =>
    at + 1 === Number(size) ? number(end) : (number(end) * (at + 1)) / size,
  );
}

function pair(text) {
  const [, key, value] = /^(.+)=([^=]+)$/.exec(text) ?? [];
  if (!key) throw new Error("must be pairs such as K = strike, with commas between them");
  return [key.trim(), value.trim()];
}

const READERS = {
  text: (text) => text,
  number,
  percent,
  percents: (text) => (/[\s,;]/.test(text) ? list(percent)(text) : percent(text)),
  time,
  times,
  numbers: list(number),
  pairs: (text) => Object.fromEntries(text.split(/[,;]/).map(pair)),
};

export function field(spec) {
  const { name, label, kind, value, choices, placeholder, wide } = spec;
  let input;
  if (choices) {
    const pairs = choices.map((choice) => (Array.isArray(choice) ? choice : [choice, String(choice)]));
    input = el(
      "select",
      { name },
      pairs.map(([own, text]) => el("option", { selected: own === value }, text)),
    );
    input.read = () => pairs[input.selectedIndex]?.[0];
  } else if (kind === "flag") {
    input = el("input", { name, type: "checkbox", checked: Boolean(value) });
    input.read = () => input.checked;
  } else {
    input = el("input", { name, value: value ?? "", placeholder, autocomplete: "off", spellcheck: false });
    input.read = () => readText(spec, input.value.trim());
  }
  input.setAttribute("aria-label", label);
  const parts = kind === "flag" ? [input, label] : [el("span", null, label), input];
  return el(`label.field${kind === "flag" ? ".check" : ""}${wide ? ".wide" : ""}`, null, parts);
}

function readText({ kind = "number", words = [], required }, text) {
  if (!text && required) throw new Error("is needed");
  if (!text) return undefined;
  return words.includes(text.toLowerCase()) ? text.toLowerCase() : READERS[kind](text);
}

export const fieldset = (legend, specs) => el("fieldset", null, el("legend", null, legend), specs.map(field));

/** The values under an element, by name, without those left empty. Throws at the first that cannot be read. */
export function valuesOf(container) {
  const values = {};
  for (const input of container.querySelectorAll("input[name], select[name]")) {
    input.removeAttribute("aria-invalid");
    if (input.closest("label").hidden) continue;
    try {
      const value = input.read();
      if (value !== undefined) values[input.name] = value;
    } catch (error) {
      markInvalid(input);
      throw new Problem({ code: "invalid_input", detail: `${input.getAttribute("aria-label")} ${error.message}.` });
    }
  }
  return values;
}

export function markInvalid(input) {
  input?.setAttribute("aria-invalid", "true");
  input?.focus();
}

export const named = (container, name) => container.querySelector(`[name="${CSS.escape(name)}"]`);

export function onSubmit(form, act) {
  form.onsubmit = (event) => {
    event.preventDefault();
    act();
  };
  return form;
}
