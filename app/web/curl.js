// A request as a shell command.

import { actions, button, card, el, hint } from "./dom.js";
import { apiKey } from "./key.js";

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
// With spaces, so that it wraps between fields. A string's own line breaks are escaped, and so are not touched.
const oneLine = (value) => JSON.stringify(value, null, 1).replace(/,\n */g, ", ").replace(/\n */g, "");

/** The key is left to a shell variable, so that the command is safe to pass on. */
export function asCurl(path, body) {
  const fields = Object.entries(body).filter(([, value]) => value !== undefined);
  const json = fields.map(([name, value]) => `  "${name}": ${oneLine(value)}`).join(",\n");
  const key = apiKey() ? ' -H "Authorization: Bearer $FAIRSTRIKE_API_KEY"' : "";
  const url = quoted(new URL(path, location.origin + location.pathname).href);
  return `curl ${url}${key} \\\n  -H 'Content-Type: application/json' -H 'Prefer: wait=120' -d ${quoted(`{\n${json}}`)}`;
}

async function copy(node) {
  try {
    await navigator.clipboard.writeText(node.textContent);
    return true;
  } catch {
    // The clipboard's own interface exists only on localhost and over HTTPS.
    getSelection().selectAllChildren(node);
    return document.execCommand("copy");
  }
}

export function curlCard(path, body) {
  const [command, status] = [el("pre", null, asCurl(path, body)), hint("")];
  const onclick = async () =>
    (status.textContent = (await copy(command)) ? "Copied" : "Selected: copy it with the keyboard");
  return card("Request", actions(status, button("Copy as curl", onclick)), command);
}
