// Prints sales.csv: three years of a shop's synthetic daily sales. They follow the weekday and offers, on a level that wanders.
// Run it with: node specs/data/make-sales.js > specs/data/sales.csv
import { stdout } from "node:process";
import { normal, uniform } from "./random.js";

const DAYS = 1096;
/** From Sunday on. */
const BY_WEEKDAY = [-30, -10, -5, 0, 5, 15, 25];
const OFFER_GAIN = 20;
const DRIFT = 2;
const NOISE = 4;

let level = 200;
const lines = ["day,offer,sales"];
for (let i = 0; i < DAYS; i++) {
  const day = new Date(Date.UTC(2022, 0, 1 + i));
  const hasOffer = uniform() < 0.2;
  level += DRIFT * normal();
  const sales = Math.round(level + BY_WEEKDAY[day.getUTCDay()] + (hasOffer ? OFFER_GAIN : 0) + NOISE * normal());
  lines.push(`${day.toISOString().slice(0, 10)},${hasOffer ? "yes" : "no"},${sales}`);
}
stdout.write(`${lines.join("\n")}\n`);
