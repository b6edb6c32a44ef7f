// The race of searches: `tune` against Optuna with PyTorch, on the same space, rows and cores.
import { execFileSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import type { Tuned } from "../api/index.js";
import { PUBLIC_TABLES, type PublicTable } from "./public-tables.js";
import { CORES, runEntrant, wholeCommand } from "./race.js";
import { KEEP_MEMORY } from "./races.js";
import { HOME, installPython, installTablePeers } from "./setup.js";
import {
  bestScoreBy,
  formatCurves,
  formatTuningHeader,
  formatTuningRow,
  secondsToReach,
  TARGET_SHARE,
  type Search,
  type TuningResult,
} from "./tune-report.js";
import { CLI, coldCache } from "./workloads.js";

const PREFIX = "tune-";

const PEER_SECONDS = Number(process.env.MLSPEC_BENCH_SECONDS ?? 120);
const PRUNER = process.env.MLSPEC_BENCH_PRUNER ?? "halving";

type Setting = { readonly choice: readonly (number | string)[] } | { readonly range: readonly number[]; log?: true };

const SPACE = {
  width: { choice: [32, 64, 128, 256] },
  depth: { choice: [1, 2, 3] },
  activation: { choice: ["relu", "silu", "tanh"] },
  dropout: { range: [0, 0.5] },
  rate: { range: [1e-4, 3e-2], log: true },
  decay: { range: [1e-4, 1], log: true },
  batch: { choice: [64, 128, 256, 512] },
} satisfies Record<string, Setting>;

const EPOCHS = 30;
/** bench/peers/order_table.py makes this share a whole number of rows. */
const VALIDATION_SHARE = 0.2;
/** The added column that numbers the rows. As `data.time`, it makes the last rows those that validate. */
const POSITION = "row_position";

interface Table extends Pick<PublicTable, "label" | "task"> {
  /** Gives the path of a CSV file, which may be written in `folder`. */
  readonly fetch: (folder: string) => string;
}

function publicTable(name: string): [string, Table] {
  const table = PUBLIC_TABLES[name];
  const fetch = (folder: string): string => {
    execFileSync(installTablePeers(), ["bench/peers/split_table.py", JSON.stringify(table), folder]);
    return join(folder, "train.csv");
  };
  return [name, { label: table.label, task: table.task, fetch }];
}

function ownTable(entry: string): [string, Table] {
  const match = /^(.+?):(.+):(classification|regression)$/.exec(entry.trim());
  if (!match) throw new Error(`MLSPEC_BENCH_TUNE has "${entry}": write file:label:classification or :regression`);
  const [, file, label, task] = match;
  return [basename(file).split(".")[0], { label, task: task as Table["task"], fetch: () => file }];
}

/** By default a table of two classes, one of several and a regression, without dates or text. Chosen before any was run. */
const TABLES = new Map(
  process.env.MLSPEC_BENCH_TUNE?.split(",").map(ownTable) ?? ["taxi", "chile", "computers"].map(publicTable),
);

export const TUNING_RACES = [...TABLES.keys()].map((name) => PREFIX + name);

/** What both entrants are told. */
interface Job extends Omit<Table, "fetch"> {
  readonly file: string;
  readonly rows: number;
  readonly categories: readonly string[];
  readonly seed: number;
}

const countValidationRows = ({ rows }: Job): number => Math.round(rows * VALIDATION_SHARE);

const spell = (setting: Setting): string =>
  "choice" in setting
    ? `choice([${setting.choice.join(", ")}])`
    : `range(${setting.range.join(", ")}${setting.log ? ", log: true" : ""})`;

const specText = ({ file, label, task, categories, seed }: Job): string => `data {
  train = ${JSON.stringify(file)}
  label = ${JSON.stringify(label)}
  task = ${task}
  time = ${POSITION}
}
features { ignore = [${POSITION}]${categories.length > 0 ? `; category = ${JSON.stringify(categories)}` : ""} }
network {
  repeat(${spell(SPACE.depth)}) {
    dense(${spell(SPACE.width)}, activation: ${spell(SPACE.activation)})
    dropout(${spell(SPACE.dropout)})
  }
  ${task === "regression" ? "dense(1)" : "dense(outputs, activation: softmax)"}
}
train {
  optimizer = adamw(rate: ${spell(SPACE.rate)}, decay: ${spell(SPACE.decay)})
  batch = ${spell(SPACE.batch)}
  schedule = cosine
  epochs = ${EPOCHS}
  init = glorot
  validation = ${VALIDATION_SHARE}
  seed = ${seed}
}
`;

/** Runs an entrant that prints one line of JSON. Gives that, and the whole command's time. */
async function runSearch(
  name: string,
  command: readonly string[],
  env: () => NodeJS.ProcessEnv,
): Promise<{ printed: unknown; seconds: number }> {
  let printed: unknown;
  const { seconds } = await runEntrant({
    name,
    command,
    env,
    threads: CORES,
    read(output, whole) {
      printed = JSON.parse(output);
      return wholeCommand(output, whole);
    },
  });
  return { printed, seconds };
}

async function searchWithPeer(job: Job): Promise<Search> {
  const settings = {
    ...job,
    validationRows: countValidationRows(job),
    position: POSITION,
    space: SPACE,
    epochs: EPOCHS,
    seconds: PEER_SECONDS,
    processes: CORES,
    pruner: PRUNER,
  };
  const command = [installPython(), "-B", "bench/peers/tune.py", JSON.stringify(settings)];
  const env = { ...KEEP_MEMORY, OMP_NUM_THREADS: "1" };
  const search = (await runSearch("Optuna", command, () => env)).printed as Search;
  if (search.complete.length === 0) throw new Error(`Optuna completed no trial in ${PEER_SECONDS} s`);
  return search;
}

async function searchWithOurs(job: Job, spec: string, metric: string, limit: number): Promise<Search> {
  const flags = ["--time", `${limit}s`, "--metric", metric, "--threads", String(CORES), "--json"];
  const { printed, seconds } = await runSearch("mlspec", [...CLI, "tune", spec, ...flags], coldCache);
  const report = printed as Tuned["report"];
  if (!report.judged.startsWith(`${countValidationRows(job).toLocaleString("en-US")} validation rows`))
    throw new Error(`mlspec judged on ${report.judged}, which are not the peer's`);
  // All that the command takes outside the search, from Node's start to its exit, is added to each trial's time.
  const outside = seconds - report.seconds;
  const complete = report.trials.flatMap(({ status, score, elapsed, values }) =>
    status === "complete" && score !== null ? { seconds: outside + elapsed, score, values } : [],
  );
  return { trials: report.trials.length, complete };
}

/** Leaves the rows, the spec and every complete trial of both entrants in a folder of `HOME`. */
async function raceOnTable(name: string, { fetch, label, task }: Table, seed: number): Promise<TuningResult> {
  const folder = join(HOME, "tune", `${name}-${seed}`);
  mkdirSync(folder, { recursive: true });
  const file = join(folder, "rows.csv");
  const ordered = execFileSync(installPython(), ["bench/peers/order_table.py", fetch(folder), label, file, POSITION]);
  const job: Job = { ...(JSON.parse(ordered.toString()) as Pick<Job, "rows" | "categories">), file, label, task, seed };
  const spec = join(folder, "space.mlspec");
  writeFileSync(spec, specText(job));

  const metric = task === "regression" ? "rmse" : "log_loss";
  const ourSeconds = PEER_SECONDS * TARGET_SHARE;
  const ours = await searchWithOurs(job, spec, metric, ourSeconds);
  const peer = await searchWithPeer(job);
  const isMet = secondsToReach(ours, bestScoreBy(peer)) <= ourSeconds;
  const oursAtLength = isMet ? undefined : await searchWithOurs(job, spec, metric, PEER_SECONDS);
  const result = { name, rows: job.rows, metric, seed, peer, ours, oursAtLength };
  writeFileSync(join(folder, "trials.json"), JSON.stringify(result));
  return result;
}

/** Runs some of `TUNING_RACES` with the seeds from 0 up, and prints each row as soon as it is known. */
export async function runTuningRaces(races: readonly string[], seeds: number): Promise<void> {
  if (!(PEER_SECONDS > 0)) throw new Error("MLSPEC_BENCH_SECONDS takes a number above 0");
  installPython();
  console.log(formatTuningHeader(PEER_SECONDS).join("\n"));
  const results: TuningResult[] = [];
  for (const [name, table] of TABLES) {
    for (let seed = 0; seed < seeds && races.includes(PREFIX + name); seed++) {
      const result = await raceOnTable(name, table, seed);
      console.log(formatTuningRow(result, PEER_SECONDS));
      results.push(result);
    }
  }
  console.log(["", ...formatCurves(results, PEER_SECONDS)].join("\n"));
}
