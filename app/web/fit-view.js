// From a dropped file to fitted models.

import { Activity } from "./activity.js";
import { importFile } from "./api.js";
import { loadPlotly } from "./charts.js";
import { comparisonCards } from "./comparison.js";
import { byId, card, el, errorNote, fill } from "./dom.js";
import { expiriesOf, fitForm } from "./fit-form.js";
import { fitCards } from "./fits.js";
import { count, distinct } from "./format.js";
import { onSubmit } from "./forms.js";
import { modelName } from "./models.js";
import { FILE_OPTIONS } from "./reading-options.js";
import { historyCard, readingCard } from "./understood.js";

let latestReading = 0;

function clearResults() {
  Activity.clear(byId("fit-activity"));
  fill(byId("fit-results"));
  fill(byId("study-results"));
}

/** Otherwise a rate that was typed but not yet read would be left out of the fit in silence. */
function holdFit() {
  const button = byId("fit-form").querySelector("button");
  if (button) Object.assign(button, { disabled: true, textContent: "Read the file again first" });
}

async function attempt(file, options) {
  try {
    return { imported: await importFile("quotes", file, options) };
  } catch (problem) {
    if (!problem.errors?.some(({ pointer }) => pointer.startsWith("/options/columns"))) return { problem };
    // As a series it may be what was meant, and if not, that lists the headers so that they can be given meanings.
    const shared = Object.fromEntries(Object.entries(options).filter(([name]) => FILE_OPTIONS.includes(name)));
    return { problem, imported: await importFile("series", file, shared).catch(() => undefined) };
  }
}

/** Whether the file is now ready to fit. */
async function read(file, options = {}) {
  const reading = ++latestReading;
  clearResults();
  byId("welcome").hidden = byId("fit-form").hidden = true;
  byId("file-name").textContent = file.name;
  byId("file-summary").textContent = "Reading…";
  fill(byId("reading"), card("Reading the file", null, el("div.task", null, el("progress"))));
  loadPlotly().catch(() => {}); // a chart will try again, and say so if it fails
  const { imported, problem } = await attempt(file, options);
  if (reading !== latestReading) return false;

  const understood = readingCard({ file, options, imported, problem }, (changed) => read(file, changed), holdFit);
  const history = problem && imported?.dates && historyCard(file.name, imported);
  fill(byId("reading"), history, understood);
  byId("file-summary").textContent = problem ? "Drop another file, or choose one" : summary(imported.days);
  if (problem) return false;
  const requests = fitForm(byId("fit-form"), imported.days);
  onSubmit(byId("fit-form"), () => fit(requests, understood)).hidden = false;
  return true;
}

function summary(days) {
  const quotes = days.reduce((sum, day) => sum + day.quotes.strike.length, 0);
  const expiries = distinct(days.flatMap(expiriesOf)).length;
  return [count(quotes, "quote"), count(expiries, "expiry", "expiries"), days.length > 1 && count(days.length, "day")]
    .filter(Boolean)
    .join(" · ");
}

async function fit(requests, understood) {
  clearResults();
  let day, calibrations, study;
  try {
    ({ day, calibrations, study } = requests());
  } catch (error) {
    return fill(byId("fit-activity"), errorNote(error));
  }
  const activity = new Activity(byId("fit-activity"));
  const labels = calibrations.map(({ model }) => modelName(model));
  const failures = new Set();
  const onError = (error) => {
    // Every model fails alike when it is the quotes that are at fault.
    if (!failures.has(error.message)) activity.panel.append(errorNote(error));
    failures.add(error.message);
  };
  const sets = await Promise.all(
    calibrations.map((body, at) => activity.run(labels[at], "v1/calibrations", body, onError)),
  );
  const fits = sets.map((set, style) => ({ set, style, label: labels[style] })).filter(({ set }) => set);
  if (!fits.length || !activity.panel.isConnected) return;
  understood.open = false;
  fill(byId("fit-results"), fitCards(fits, day.quotes));
  const report =
    study &&
    (await activity.run(`Comparing ${count(study.days.length, "day")}`, "v1/studies/model-comparison", study, onError));
  if (report) fill(byId("study-results"), comparisonCards(report, labels));
}

async function trySample() {
  try {
    const sample = await (await fetch("desk/sample.csv")).blob();
    if (await read(new File([sample], "sample.csv"), { exercise: "european" })) byId("fit-form").requestSubmit();
  } catch (error) {
    fill(byId("reading"), errorNote(error));
  }
}

export function startFitView() {
  byId("sample").onclick = trySample;
  byId("file").onchange = ({ target }) => {
    if (target.files.length) read(target.files[0]);
    target.value = ""; // so that the same file can be chosen again once it is mended
  };
  const hasFile = (event) => event.dataTransfer.types.includes("Files");
  document.ondragover = (event) => {
    if (!hasFile(event)) return;
    event.preventDefault();
    document.body.classList.add("dragging");
  };
  document.ondragleave = () => document.body.classList.remove("dragging");
  document.ondrop = (event) => {
    if (!hasFile(event)) return;
    event.preventDefault();
    document.body.classList.remove("dragging");
    location.hash = "fit";
    read(event.dataTransfer.files[0]);
  };
}
