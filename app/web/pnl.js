// A position's P&L as the underlying, time and volatility move.

import { axis, chart, colour, themed } from "./charts.js";
import { expiryOf } from "./contracts.js";
import { actions, card, hint, table, warningNotes } from "./dom.js";
import { csvButton } from "./download.js";
import { count, figure, fixed, highest, roughYears, rounded, rowsOf, signed, spaced, term } from "./format.js";

const ROUTE = "v1/risk/scenarios";
const CHART_PATHS = 8192; // enough for a picture, since the scenarios share their random numbers
const USUAL_VOL = 0.2;
const REACHES = [0.006, 0.015, 0.03, 0.06, 0.09, 0.15, 0.21, 0.3, 0.45];
// The other warnings have come with the price already.
const ownWarnings = ({ warnings }) => warningNotes(warnings.filter(({ code }) => code === "scenarios_left_out"));

export function gridRows({ grid: { shape, ...columns } }) {
  return rowsOf(columns);
}

/** Only to size the shifts. */
function roughVol({ model, fit }) {
  const vols = fit?.residuals?.market_vol;
  if (vols) return vols.toSorted((one, other) => one - other)[vols.length >> 1];
  const vol = model.type === "heston" ? Math.sqrt(model.v0) : (model.vol0 ?? model.vol?.values?.[0] ?? model.vol);
  return vol || USUAL_VOL;
}

/** Runs the scenarios, and returns promises of their cards, which are null where a job failed. */
export function pnlCards(activity, { body, quantity }, set, valuation) {
  const { instrument, market, model, method } = body;
  const [expiry, vol] = [expiryOf(instrument), roughVol(set)];
  const years = roughYears(expiry, market.as_of);
  const reach = REACHES.find((each) => each >= 1.5 * vol * Math.sqrt(years)) ?? REACHES.at(-1);
  const moves = (size) => spaced(-reach, reach, size).map((move) => Math.round(move * 1e6) / 1e6);
  const isSimulated = ["monte_carlo", "lsm"].includes(valuation.method);
  const quicker = isSimulated ? { type: valuation.method, paths: CHART_PATHS } : method;
  const book = { positions: [{ instrument, quantity, method: quicker }], market, model, greeks: [] };
  const overTime = { underlying: moves(isSimulated ? 31 : 121), time: [0, years / 2, expiry] };
  const step = vol > 0.12 ? 0.02 : rounded(vol / 6, 1);
  const overVol = { underlying: moves(7), volatility: [2, 1, 0, -1, -2].map((multiple) => multiple * step) };
  const position = `${quantity < 0 ? "Short" : "Long"} ${figure(Math.abs(quantity), 9)}${isSimulated ? `, on ${count(CHART_PATHS, "path")}` : ""}`;
  const run = (label, shifts, draw) =>
    activity.run(label, ROUTE, { ...book, shifts }).then((risk) => risk && draw(risk));
  return [
    run("P&L over time", overTime, (risk) => timeCard(risk, position, market.spot ?? market.future, years)),
    run("P&L over volatility", overVol, (risk) => volatilityCard(risk, position, overVol)),
  ];
}

function timeCard(risk, position, level, years) {
  const rows = gridRows(risk);
  const line = (name, at) => {
    const own = rows.filter((_, row) => row % 3 === at);
    const look = [
      { color: colour(2), width: 2.4 },
      { color: colour(3), width: 1.6 },
      { color: themed("soft"), width: 1.4, dash: "dash" },
    ][at];
    return {
      name,
      x: own.map((row) => level * (1 + row.underlying)),
      y: own.map((row) => row.pnl),
      mode: "lines",
      line: look,
      hovertemplate: "%{y:,.5~g}",
    };
  };
  const layout = {
    xaxis: axis("Underlying", { hoverformat: ",.6~g" }),
    yaxis: axis("P&L", { zeroline: true }),
    hovermode: "x unified",
    showlegend: true,
    shapes: [
      {
        type: "line",
        x0: level,
        x1: level,
        yref: "paper",
        y0: 0,
        y1: 1,
        line: { color: themed("soft"), width: 0.7, dash: "dot" },
      },
    ],
  };
  const beside = [
    hint(`${position}. The underlying moves now, and then stays there`),
    actions(csvButton("pnl", () => rows)),
  ];
  return card(
    "P&L",
    beside,
    chart("P&L", ["Today", `In ${term(years / 2)}`, "At expiry"].map(line), layout),
    ownWarnings(risk),
  );
}

function volatilityCard(risk, position, { underlying, volatility }) {
  const { pnl } = risk.grid;
  const largest = highest(pnl.map(Math.abs)) || 1;
  const decimals = Math.min(Math.max(3 - Math.floor(Math.log10(largest)), 0), 8);
  const valueAt = (row, column) => pnl[column * volatility.length + row];
  const columns = underlying.map((move, column) => [
    `${signed(100 * move)}%`,
    (row) => fixed(valueAt(row, column), decimals),
    "number",
  ]);
  const grid = table([["Vol pts", (row) => signed(100 * volatility[row])], ...columns], [...volatility.keys()]);
  grid.classList.add("heat");
  grid.querySelectorAll("td.number").forEach((cell, at) => {
    const value = valueAt(Math.floor(at / underlying.length), at % underlying.length);
    cell.style.background = `rgb(${value < 0 ? "225 60 60" : "13 159 118"} / ${(0.4 * Math.abs(value)) / largest})`;
  });
  const beside = [
    hint(`${position}, by shifts of the underlying and of today's volatility`),
    actions(csvButton("scenarios", () => gridRows(risk))),
  ];
  return card("Scenarios", beside, grid, ownWarnings(risk));
}
