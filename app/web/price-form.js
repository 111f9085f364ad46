// The form for one contract, and the request that it makes.

import { CONTRACTS } from "./contracts.js";
import { el, fill } from "./dom.js";
import { highest, rounded } from "./format.js";
import { field, fieldset, markInvalid, named, valuesOf } from "./forms.js";
import { modelName, parameterList, setName, shortName } from "./models.js";

const GREEKS = ["delta", "gamma", "vega", "theta", "rho"];
const USUAL_YEARS = 0.5; // or the fit's last expiry, if that is sooner
const METHODS = ["analytic", "fourier", "boundary", "baw", "crr", "pde", "monte_carlo", "lsm", "expected_variance"];

function marketFields({ market, model }) {
  const rate = (name, label, required) => {
    const value = market?.[name];
    if (typeof value === "object" && value) return { name, label, kind: "percent", placeholder: "the fit's curve" };
    return {
      name,
      label,
      kind: "percent",
      required,
      value: value === undefined ? "" : rounded(100 * value, 12),
      placeholder: required ? "" : "0",
    };
  };
  return [
    { name: "kind", label: "Underlying", choices: ["spot", "future"], value: market?.future ? "future" : "spot" },
    { name: "level", label: "Level", value: market?.spot ?? market?.future ?? 100, required: true },
    ...(model.short_rate ? [] : [{ ...rate("rate", "Rate, %", true), ...(!market && { value: 0 }) }]),
    rate("dividend_yield", "Dividend yield, %"),
    rate("margin_ratio", "Margin ratio, %"),
    {
      name: "as_of",
      label: "Valuation date",
      kind: "text",
      value: market?.as_of ?? new Date().toLocaleDateString("sv-SE"),
      placeholder: "YYYY-MM-DD",
    },
    { name: "calendar", label: "Calendar", kind: "text", value: market?.calendar, placeholder: "such as XNYS" },
  ];
}

export class PriceForm {
  #form;
  #set;
  #parts = Object.fromEntries(["choice", "about", "instrument", "market"].map((name) => [name, el("div.stack")]));
  #type = field({
    name: "type",
    label: "Contract",
    choices: Object.entries(CONTRACTS).map(([type, [name]]) => [type, name]),
  });
  #rest = fieldset("Position", [
    { name: "quantity", label: "Quantity", value: 1, required: true },
    { name: "method", label: "Method", choices: [[undefined, "automatic"], ...METHODS] },
  ]);

  constructor(form) {
    const { choice, about, instrument, market } = this.#parts;
    this.#form = form;
    this.#type.onchange = () => this.#showContract();
    form.onchange = () => this.#hideWhatDoesNotApply();
    fill(form, choice, about, this.#type, instrument, market, this.#rest, el("button.primary", null, "Price"));
  }

  get set() {
    return this.#set;
  }

  /** `set` is in full, and `sets` are the summaries to choose from. */
  show(set, sets, onpick) {
    const choices = sets.map((each) => [each.id, `${shortName(each)} · ${modelName(each.model)}`]);
    const choice = field({ name: "set", label: "Parameter set", choices, value: set.id });
    choice.onchange = () => onpick(named(choice, "set").read());
    fill(this.#parts.choice, choice);
    if (set.id === this.#set?.id) return;
    // Another model of the same market is tried on the contract and the market as they were typed.
    const signature = (each) => each && JSON.stringify([each.market, Boolean(each.model.short_rate)]);
    const [isAlike, before] = [signature(set) === signature(this.#set), this.#level()];
    this.#set = set;
    fill(this.#parts.about, parameterList(set.model, set.fit));
    if (!isAlike) fill(this.#parts.market, fieldset("Market", marketFields(set)));
    if (this.#level() !== before) this.#showContract();
    this.#hideWhatDoesNotApply();
  }

  #level() {
    return Number(named(this.#parts.market, "level")?.value) || undefined;
  }

  #showContract() {
    const [, fields] = CONTRACTS[valuesOf(this.#type).type];
    const near = (fraction) => rounded(fraction * (this.#level() ?? 100), 3);
    const years = Math.min(USUAL_YEARS, highest(this.#set.fit?.residuals?.expiry ?? [USUAL_YEARS]));
    fill(this.#parts.instrument, fieldset("Terms", fields(near, rounded(years, 3))));
  }

  #hideWhatDoesNotApply() {
    const isBermudan = named(this.#parts.instrument, "exercise")?.value === "bermudan";
    const isFuture = named(this.#parts.market, "kind")?.value === "future";
    const applies = { exercise_times: isBermudan, dividend_yield: !isFuture, margin_ratio: isFuture };
    for (const [name, shown] of Object.entries(applies)) {
      const input = named(this.#form, name);
      if (input) input.closest("label").hidden = !shown;
    }
  }

  /** The body for /v1/price, and the quantity. Throws if a field cannot be read. */
  read() {
    const instrument = { ...valuesOf(this.#type), ...valuesOf(this.#parts.instrument) };
    const { kind, level, ...typed } = valuesOf(this.#parts.market);
    const { quantity, method } = valuesOf(this.#rest);
    const { rate, dividend_yield: dividends, day_count: dayCount } = this.#set.market ?? {};
    const curve = (value) => (typeof value === "object" ? value : undefined);
    const kept = {
      rate: curve(rate),
      dividend_yield: kind === "spot" ? curve(dividends) : undefined,
      day_count: dayCount,
    };
    const model = { type: "stored", ref: this.#set.name ? setName(this.#set) : this.#set.id };
    return {
      quantity,
      body: {
        instrument,
        market: { [kind]: level, ...kept, ...typed },
        model,
        method: method && { type: method },
        greeks: GREEKS,
      },
    };
  }

  /** Marks the field that a refusal points to. */
  blame({ errors }) {
    const [, part, name] = errors?.[0]?.pointer.split("/") ?? [];
    if (part === "method") markInvalid(named(this.#rest, "method"));
    else if (name && part in this.#parts)
      markInvalid(named(this.#parts[part], name === "spot" || name === "future" ? "level" : name));
  }
}
