// Saving results as files.

import { button, el } from "./dom.js";
import { distinct } from "./format.js";

// A spreadsheet runs text that begins like this as a formula, even in quotes. An apostrophe keeps it text.
const FORMULA = /^[\t\r\n]|^\s*[=+\-@＝＋－＠]/;

function cell(value) {
  if (value === null || value === undefined) return "";
  if (typeof value === "number" || typeof value === "boolean") return String(value);
  const text = typeof value === "string" ? value : JSON.stringify(value);
  // Where the separator is a semicolon or a tab, the quotes are no guard and a cell can begin after either.
  const guarded = text.split(/(?<=[;\t\r\n])/).map((part) => (FORMULA.test(part) ? `'${part}` : part));
  return `"${guarded.join("").replaceAll('"', '""')}"`;
}

export function asCsv(rows) {
  const names = distinct(rows.flatMap(Object.keys));
  const lines = [names, ...rows.map((row) => names.map((name) => row[name]))];
  return lines.map((line) => `${line.map(cell).join(",")}\r\n`).join("");
}

function save(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  el("a", { href, download: name.replace(/[^\p{L}\p{N}._@-]+/gu, "_") }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// Excel needs the byte order mark to read UTF-8.
export const saveCsv = (name, rows) => save(`${name}.csv`, "text/csv", `\uFEFF${asCsv(rows)}`);
export const saveJson = (name, value) => save(`${name}.json`, "application/json", JSON.stringify(value, null, 1));
export const csvButton = (name, rows) => button("CSV", () => saveCsv(name, rows()));
export const jsonButton = (name, value) => button("JSON", () => saveJson(name, value));
