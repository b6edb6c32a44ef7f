// Prints ratings.csv: synthetic ratings from 1 to 5, which follow how well a user's tastes match a film's traits.
// Run it with: node specs/data/make-ratings.js > specs/data/ratings.csv
import { stdout } from "node:process";
import { normal, uniform } from "./random.js";

const USERS = 100;
const FILMS = 80;
const TRAITS = 3;
const SHARE_RATED = 0.5;
const NOISE = 0.3;

const draw = () => ({ offset: 0.3 * normal(), traits: Array.from({ length: TRAITS }, normal) });

const users = Array.from({ length: USERS }, draw);
const films = Array.from({ length: FILMS }, draw);
const lines = ["user,film,rating"];
for (const [u, user] of users.entries()) {
  for (const [f, film] of films.entries()) {
    if (uniform() > SHARE_RATED) continue;
    const match = user.traits.reduce((sum, taste, i) => sum + taste * film.traits[i], 0);
    const rating = Math.round(3 + user.offset + film.offset + 0.6 * match + NOISE * normal());
    lines.push(`u${u + 1},f${f + 1},${Math.min(5, Math.max(1, rating))}`);
  }
}
stdout.write(`${lines.join("\n")}\n`);
