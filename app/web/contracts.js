// Each kind of contract as fields, given `near(fraction)`, a round level at that fraction of the underlying, and
// `years`, an expiry to suggest.

const SCHEDULE = "years or dates, or 12 to 1";
const needed = (name, label, value, more) => ({ name, label, value, required: true, ...more });
const right = { name: "right", label: "Call or put", choices: ["call", "put"] };
const expiry = (years) => needed("expiry", "Expiry, years/date", years, { kind: "time" });
const strike = (near) => needed("strike", "Strike", near(1));
const notional = (value) => needed("notional", "Notional", value);
const schedule = (name, label, value, words) =>
  needed(name, label, value, { kind: "times", placeholder: SCHEDULE, wide: true, words });
const start = { name: "start", label: "Start, years/date", kind: "time", placeholder: "today" };
const pastFixings = { name: "past_fixings", label: "Past fixings", kind: "numbers", placeholder: "none", wide: true };
const percent = { kind: "percent" };

export const CONTRACTS = {
  vanilla: [
    "Vanilla",
    (near, years) => [
      right,
      strike(near),
      expiry(years),
      { name: "exercise", label: "Exercise", choices: ["european", "american", "bermudan"] },
      schedule("exercise_times", "Exercise times", `6 to ${years}`),
      { name: "premium", label: "Premium", choices: ["upfront", "margined"] },
    ],
  ],
  digital: ["Digital", (near, years) => [right, strike(near), expiry(years), needed("cash", "Cash paid", 100)]],
  barrier: [
    "Barrier",
    (near, years) => [
      right,
      strike(near),
      expiry(years),
      needed("barrier", "Barrier", near(0.9)),
      {
        name: "kind",
        label: "Kind",
        choices: ["down_out", "down_in", "up_out", "up_in"].map((kind) => [kind, kind.replace("_", " and ")]),
      },
      schedule("monitoring", "Monitoring times, or continuous", "continuous", ["continuous"]),
    ],
  ],
  asian: [
    "Asian",
    (near, years) => [
      right,
      strike(near),
      schedule("fixings", "Fixings to come", `6 to ${years}`),
      pastFixings,
      { name: "average", label: "Average", choices: ["arithmetic", "geometric"] },
    ],
  ],
  range_note: [
    "Range note",
    (near, years) => [
      needed("lower", "Lower level", near(0.9)),
      needed("upper", "Upper level", near(1.1)),
      needed("coupon_inside", "Coupon inside, %", 6, percent),
      needed("coupon_outside", "Coupon outside, %", 1, percent),
      expiry(years),
      notional(100),
    ],
  ],
  variance_swap: [
    "Variance swap",
    (near, years) => [
      expiry(years),
      needed("observations", "Periods, or continuous", Math.ceil(252 * years), { words: ["continuous"] }),
      needed("strike", "Strike, as a variance", 0.04),
      notional(10000),
      start,
      pastFixings,
    ],
  ],
  snowball: [
    "Snowball",
    (near) => [
      needed("initial", "Initial level", near(1)),
      needed("coupon", "Coupon, %", 15, percent),
      needed("knock_out_level", "Knock-out, %", 103, { kind: "percents" }),
      needed("knock_in_level", "Knock-in, %", 80, percent),
      schedule("knock_out_times", "Knock-out times", "12 to 1"),
      schedule("knock_in_times", "Knock-in times, or daily", "daily", ["daily"]),
      start,
      notional(100),
      { name: "knocked_in", label: "Already knocked in", kind: "flag", wide: true },
    ],
  ],
};

export const expiryOf = (contract) => contract.expiry ?? (contract.fixings ?? contract.knock_out_times).at(-1);
