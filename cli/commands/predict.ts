import { fail } from "../../grammar/diagnostic.js";
import { checkOutput, writeWhole } from "../../runtime/files/disk.js";
import { load, type Model, type Predictions } from "../../runtime/model.js";
import type { RunOptions } from "../../runtime/options.js";
import { overridden } from "../../runtime/overrides.js";
import { csvCell, shortSingle } from "../csv.js";
import { onWarning, print, UsageError } from "../terminal.js";

interface Flags extends Pick<RunOptions, "backend" | "target" | "threads"> {
  output?: string;
  set?: string[];
  keep?: string[];
  probabilities?: boolean;
  raw?: boolean;
  predictionColumn?: string;
  allowFormulas?: boolean;
  json?: boolean;
}

type Row = (string | number)[];

async function* rowsOf(model: Model, lots: AsyncIterable<Predictions>, flags: Flags): AsyncGenerator<Row[]> {
  const shorten = model.spec.train.precision === "f32" ? shortSingle : (value: number): number => value;
  for await (const { kept, predictions, probabilities, raw } of lots) {
    yield predictions.map((prediction, i) => {
      const scores = [...(flags.probabilities && probabilities ? probabilities[i] : []), ...(flags.raw ? raw[i] : [])];
      return [...kept[i], typeof prediction === "number" ? shorten(prediction) : prediction, ...scores.map(shorten)];
    });
  }
}

// The header waits for the first rows, so that a file that cannot be read leaves no output.
async function* asCsv(
  header: readonly string[],
  lots: AsyncIterable<Row[]>,
  allowsFormulas: boolean,
): AsyncGenerator<string> {
  const line = (row: readonly (string | number)[]): string =>
    `${row.map((cell) => (typeof cell === "number" ? cell : csvCell(cell, allowsFormulas))).join(",")}\n`;
  let lead = line(header);
  for await (const rows of lots) {
    yield lead + rows.map(line).join("");
    lead = "";
  }
  yield lead;
}

async function* asJson(header: readonly string[], lots: AsyncIterable<Row[]>): AsyncGenerator<string> {
  let lead = "[";
  for await (const rows of lots) {
    yield `${lead}\n${rows.map((row) => JSON.stringify(Object.fromEntries(header.map((name, i) => [name, row[i]])))).join(",\n")}`;
    lead = ",";
  }
  yield lead === "[" ? "[]\n" : "\n]\n";
}

export async function run(modelPath: string, dataPath: string, flags: Flags): Promise<void> {
  const model = await load(modelPath);
  const { classes, header: known } = model.profile;
  if (flags.probabilities && !model.hasProbabilities) {
    fail(
      "badOption",
      "this model gives no probabilities",
      { file: modelPath },
      "they need the cross_entropy or logistic loss; --raw gives its scores",
    );
  }
  if (flags.output !== undefined) await checkOutput(flags.output, [modelPath, dataPath]);
  const keep = (flags.keep ?? []).flatMap((names) =>
    known.includes(names) ? names : names.split(",").map((name) => name.trim()),
  );
  const header = [
    ...keep,
    flags.predictionColumn ?? (await overridden(model.fitted, flags.set ?? [])).predict.column,
    ...(flags.probabilities ? classes.map((name) => `probability_${name}`) : []),
    ...(flags.raw ? (model.outputs === 1 ? ["raw"] : classes.map((name) => `raw_${name}`)) : []),
  ];
  const twice = header.find((name, i) => header.indexOf(name) < i);
  if (twice !== undefined)
    throw new UsageError(
      `the output would have two columns named ${twice}; --prediction-column renames the prediction`,
    );
  const rows = rowsOf(
    model,
    model.stream(dataPath === "-" ? process.stdin : dataPath, { ...flags, keep, onWarning }),
    flags,
  );
  const text = flags.json ? asJson(header, rows) : asCsv(header, rows, flags.allowFormulas ?? false);
  await (flags.output === undefined ? print(text) : writeWhole(flags.output, text));
}
