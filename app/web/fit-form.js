// Choosing models and quotes, and the requests that the choice makes.

import { Problem } from "./api.js";
import { el, fill } from "./dom.js";
import { count, distinct, roughYears } from "./format.js";
import { field, fieldset, named, valuesOf } from "./forms.js";
import { FAMILIES, modelName } from "./models.js";

const USUAL_FAMILIES = ["black", "heston", "heston-jumps"];
const USUAL_YEARS = [0.05, 1.5];
const NO_LIMIT = 1000;

export const expiriesOf = ({ quotes }) => distinct([quotes.expiry].flat()).filter((expiry) => expiry !== null);

function filterFields(day) {
  const years = expiriesOf(day).map((expiry) => roughYears(expiry, day.market.as_of));
  const [first, last] = years.some((each) => each >= USUAL_YEARS[0] && each <= USUAL_YEARS[1]) ? USUAL_YEARS : [];
  const hasBothRights = distinct([day.quotes.right].flat()).length > 1;
  return [
    { name: "low", label: "Strike from, % fwd", kind: "percent", value: 85, placeholder: "any" },
    { name: "high", label: "Strike to, % fwd", kind: "percent", value: 115, placeholder: "any" },
    { name: "first", label: "Expiry from, years", value: first, placeholder: "any" },
    { name: "last", label: "Expiry to, years", value: last, placeholder: "any" },
    { name: "otm_only", label: "Out of the money only", kind: "flag", value: hasBothRights, wide: true },
  ];
}

/** Fills the form, and returns a function that reads it as requests. */
export function fitForm(form, days) {
  // The models that were picked for the last file stay picked.
  const isPicked = (name) => named(form, name)?.checked ?? USUAL_FAMILIES.includes(name);
  const family = ([name, model]) => ({ name, label: modelName(model), kind: "flag", value: isPicked(name) });
  const models = fieldset("Models", Object.entries(FAMILIES).map(family));
  const rate = field({
    name: "cir",
    label: "Each also with a CIR short rate",
    kind: "flag",
    value: isPicked("cir"),
    wide: true,
  });
  const dates = days.map(({ market }, at) => [at, market.as_of ?? `day ${at + 1}`]);
  const severalDays = [
    { name: "day", label: "Day to show", choices: dates, value: days.length - 1, wide: true },
    { name: "compare", label: `Compare over all ${count(days.length, "day")}`, kind: "flag", value: true, wide: true },
  ];
  fill(
    form,
    models,
    rate,
    fieldset("Quotes to fit", [...filterFields(days.at(-1)), ...(days.length > 1 ? severalDays : [])]),
    field({ name: "name", label: "Keep as", kind: "text", placeholder: "a name, or the fits expire" }),
    el("button.primary", null, "Fit"),
  );
  return () => requests(valuesOf(form), days);
}

function requests(values, days) {
  const range = (low, high) => (low === undefined && high === undefined ? undefined : [low ?? 0, high ?? NO_LIMIT]);
  const filter = {
    otm_only: values.otm_only,
    moneyness: range(values.low, values.high),
    expiry: range(values.first, values.last),
  };
  const families = Object.entries(FAMILIES).filter(([name]) => values[name]);
  if (!families.length) throw new Problem({ detail: "Pick at least one model." });
  if (values.cir)
    families.push(...families.map(([name, model]) => [`${name}-cir`, { ...model, short_rate: { type: "cir" } }]));
  const day = days[values.day ?? 0];
  const labelled = Object.fromEntries(families.map(([, model]) => [modelName(model), model]));
  return {
    day,
    calibrations: families.map(([suffix, model]) => ({
      ...day,
      model,
      filter,
      name: values.name && `${values.name}-${suffix}`,
    })),
    study: values.compare ? { days, models: labelled, filter } : null,
  };
}
