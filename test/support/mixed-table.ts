// A small table with every kind of column, and specs like those that `init` writes for it.
import { deriveKey, uniform } from "../../data/random.js";
import { file } from "./files.js";

const WORDS = ["good", "плохо", "fine", "très", "late", "早い", "broken", "new"];

/** `shop` has `shops` levels. A wild `size`, missing cells, and words that only late rows have. */
export function mixedLines(rows = 400, shops = 40, seed = 11) {
  const line = (i) => {
    const [size, when, shop, word, noise] = [0, 1, 2, 3, 4].map((j) => uniform(deriveKey(seed, i), j));
    const day = new Date(Date.UTC(2021, 0, 1) + Math.floor(when * 9e7) * 1000).toISOString().slice(0, 19);
    const level = i < shops ? i : Math.floor(shop * shops);
    const first = Math.floor(word * WORDS.length);
    const note = `${WORDS[first]} ${WORDS[i % 5]} item${i > rows - 20 ? i : i % 3}`;
    const price = 3 * size + Math.sin(6 * when) + (level % 3) + (first % 2) + 0.2 * noise;
    return [
      i % 23 === 0 ? "" : i === 77 ? 1e9 : size.toFixed(5),
      i % 31 === 0 ? "" : day,
      `s${level}`,
      ["Ayr", "Bath"][i % 2],
      i % 13 === 0 ? "" : note,
      price.toFixed(4),
    ].join();
  };
  return ["size,sold,shop,town,note,price", ...Array.from({ length: rows }, (_, i) => line(i))];
}

/** Without the rows that have no date. */
export const timedLines = (...args) => mixedLines(...args).filter((line) => line.split(",")[1] !== "");

export const mixedTable = (...args) => file("table.csv", mixedLines(...args).join("\n"));

const specWith = (data, network, train) =>
  file(
    "a.mlspec",
    `data { train = "${data}"; label = price; task = regression }
features { date = [sold]; category = [shop]; text = [note]; max_one_hot = 8; target_means = true; flag_missing = true; scale = robust }
network { ${network}; dense(1) }
train { schedule = cosine(warmup: 0.1); average = 0.9; batch = 32; epochs = 4; ${train} }`,
  );

/** One network. */
export const singleSpec = (data = mixedTable(), width = 2) =>
  specWith(data, `embed(${width}, bins: 6); dense(8, activation: silu); dropout(0.1)`, "optimizer = adamw(rate: 0.02)");

/** Its table of levels is large enough for sparse updates. */
export const sparseSpec = () => singleSpec(mixedTable(900, 900), 256);

/** Two variants in three folds. */
export const membersSpec = (data = mixedTable()) =>
  specWith(
    data,
    "embed(2, bins: 6, frequency: each([0.5, 2])); dense(each([8, 5]), activation: silu); dropout(0.1)",
    "optimizer = adamw(rate: 0.02); folds = 3",
  );
