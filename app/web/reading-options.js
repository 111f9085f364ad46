// The options of an import, as fields.

const AUTOMATIC = [undefined, "automatic"];
const choice = (label, ...choices) => ({ label, choices: [AUTOMATIC, ...choices] });

export const OPTIONS = {
  as_of: { label: "Date of the quotes", kind: "text", placeholder: "YYYY-MM-DD" },
  expiry: { label: "Expiry", kind: "time", placeholder: "YYYY-MM-DD, or years" },
  spot: { label: "Spot" },
  future: { label: "Future" },
  rate: { label: "Rate, %", kind: "percent" },
  dividend_yield: { label: "Dividend yield, %", kind: "percent" },
  exercise: choice("Exercise", "european", "american"),
  right: choice("Calls or puts", ["call", "calls"], ["put", "puts"]),
  quote: choice("Quotes to read", ["bid_ask", "bid and ask"], "price", ["implied_vol", "implied volatility"]),
  root: { label: "Symbol root", kind: "text" },
  strike_scale: { label: "Multiply strikes by", placeholder: "0.01 for cents" },
  price_scale: { label: "Multiply prices by", placeholder: "0.01 for cents" },
  rate_unit: choice("The file's rates are", "percent", "decimal"),
  vol_unit: choice("The file's volatilities are", "percent", "decimal"),
  ticks: choice("Parts of a point", 8, 32, 64),
  date_order: choice(
    "Order in dates",
    ["dmy", "day, month, year"],
    ["mdy", "month, day, year"],
    ["ymd", "year, month, day"],
  ),
  decimal: choice("Decimal mark", [".", "point"], [",", "comma"]),
  delimiter: choice("Separator", [",", "comma"], [";", "semicolon"], ["\t", "tab"], ["|", "bar"], [" ", "space"]),
  encoding: { label: "Encoding", kind: "text", placeholder: "gbk, cp1252…" },
  sheet: { label: "Sheet", kind: "text" },
  columns: { label: "Columns", kind: "pairs", placeholder: "K = strike, #3 = bid" },
};

/** Those that a price history takes too. */
export const FILE_OPTIONS = ["ticks", "date_order", "decimal", "delimiter", "encoding", "sheet"];

export const MEANINGS = [
  "right",
  "strike",
  "expiry",
  "days",
  "years",
  "as_of",
  "symbol",
  "root",
  "bid",
  "ask",
  "price",
  "volume",
  "implied_vol",
  "last_trade",
  "spot",
  "spot_bid",
  "spot_ask",
  "future",
  "rate",
  "dividend_yield",
  "exercise",
  "ignore",
];

const AS_TYPED = {
  percent: (value) => Number((100 * value).toPrecision(14)),
  pairs: (pairs) =>
    Object.entries(pairs)
      .map((pair) => pair.join(" = "))
      .join(", "),
};

export function optionField(name, options) {
  const [spec, value] = [OPTIONS[name], options[name]];
  const asTyped = value === undefined ? undefined : AS_TYPED[spec.kind];
  return { ...spec, name, value: asTyped ? asTyped(value) : value };
}

/** The service names an option as a program would send it, and here it is a field with a label. */
export function inPageTerms({ message }) {
  const label = (whole, name) => (Object.hasOwn(OPTIONS, name) ? `“${OPTIONS[name].label}”` : whole);
  return { message: message.replace(/, as \{[^}]*\}/, "").replace(/options\.(\w+)/g, label) };
}
