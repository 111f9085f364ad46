// Starts the page, and shows the view that the address names: #fit, #price, #price/REF or #library.

import { byId } from "./dom.js";
import { startFitView } from "./fit-view.js";
import { startKey } from "./key.js";
import { openLibraryView } from "./library-view.js";
import { openPriceView } from "./price-view.js";

const VIEWS = { fit: () => {}, price: openPriceView, library: openLibraryView };

function route() {
  const [name, ref] = location.hash.slice(1).split("/");
  const view = Object.hasOwn(VIEWS, name) ? name : "fit";
  for (const each of Object.keys(VIEWS)) byId(each).hidden = each !== view;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${view}` ? "page" : null;
  scrollTo(0, 0);
  VIEWS[view](new URLSearchParams(`ref=${ref ?? ""}`).get("ref"));
}

startKey();
startFitView();
addEventListener("hashchange", route);
route();
