// Saves checkpoints of a run, and resumes from one. docs/formats.md describes the file.
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import * as v from "valibot";
import { isAllFinite } from "../../data/floats.js";
import { checkOutput, displayPath, readWhole, writeWhole } from "../../data/io/disk.js";
import type { LocatedSpec } from "../../grammar/check/located.js";
import { diagnose, fail, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { count, formatList, quote } from "../../grammar/diagnostics/wording.js";
import { specToJson } from "../../grammar/schema/normalize.js";
import type { Spec } from "../../grammar/schema/vocabulary.js";
import { BACKEND_USED, DIGESTS } from "../engines/queries.js";
import type { Engine } from "../solvers/engine.js";
import type { HistoryEntry, Saved, Snapshot } from "../solvers/snapshot.js";
import { decodeStoredFile, encodeStoredFile, hashAll, type FileKind, type StoredFile } from "../storage/container.js";
import { finite } from "../storage/schemas.js";

export interface CheckpointOptions {
  /** A file for the run's state, written now and then and when `signal` stops the run. It is not removed afterwards. */
  readonly checkpoint?: string;
  /** The minimum time between checkpoints, in seconds. Default 60. */
  readonly checkpointEvery?: number;
  /** Resumes from the checkpoint, if there is one. */
  readonly resume?: boolean;
  /** Called when a checkpoint has been written or resumed from, with how many epochs or iterations it has. */
  readonly onCheckpoint?: (event: "saved" | "resumed", iterations: number) => void;
}

const CHECKPOINT: FileKind = {
  noun: "checkpoint",
  version: 1,
  fields: ["spec", "run", "history", "figures"],
  damagedHelp: "remove it, and train from the start",
  wrongKindHelp: "`mlspec train <spec> -o <model>` writes one beside the model",
};

/** Saving takes at most this share of the run's time, unless `checkpointEvery` is 0. */
const MAX_TIME_SHARE = 0.05;

/** The settings that affect the weights, each as JSON under its path. One that varies has every variant's value. */
export function listSettings(spec: Spec): Record<string, string> {
  const { functions, data, features, network, train, distribute } = specToJson({
    ...spec,
    data: { ...spec.data, train: undefined, test: undefined },
    distribute: { ...spec.distribute, master: undefined, threads: undefined },
  });
  const settings = Object.entries({ data, features, train, distribute }).flatMap(([section, fields]) =>
    Object.entries(fields ?? {}).map(([key, value]): [string, unknown] => [`${section}.${key}`, value]),
  );
  return Object.fromEntries(
    [...Object.entries({ network, functions }), ...settings].map(([path, value]) => [path, JSON.stringify(value)]),
  );
}

/**
 * What identifies a run, beside its spec. A checkpoint resumes only with the same data and workers; another target
 * warns.
 */
interface Identity {
  readonly data: string;
  readonly workers: number;
  readonly target: string;
}

const runSchema: v.GenericSchema<Identity> = v.object({ data: v.string(), workers: v.number(), target: v.string() });
const historySchema: v.GenericSchema<unknown, HistoryEntry[]> = v.array(
  v.object({
    iteration: finite,
    loss: finite,
    rate: finite,
    evaluations: v.optional(finite),
    validation_loss: v.optional(v.nullable(v.number(), Infinity)),
    gap: v.optional(finite),
    seconds: finite,
  }),
);

/**
 * The checkpoint to resume from, if there is one. It is read before the data, so that an error in it wastes no time.
 */
export async function openCheckpoint({
  checkpoint,
  checkpointEvery = 0,
  resume,
}: CheckpointOptions): Promise<StoredFile | undefined> {
  if (resume && checkpoint === undefined)
    fail(
      "badOption",
      "there is no checkpoint to resume from",
      undefined,
      "give the `-o` or the `--checkpoint` of the run that stopped",
    );
  if (!(checkpointEvery >= 0)) fail("badOption", `\`checkpointEvery\` must be 0 or more, but is ${checkpointEvery}`);
  if (checkpoint === undefined) return undefined;
  await checkOutput(checkpoint, []);
  return resume && existsSync(checkpoint)
    ? decodeStoredFile(CHECKPOINT, await readWhole(checkpoint), displayPath(checkpoint))
    : undefined;
}

export class Checkpoints {
  private due: number;
  private identity?: Identity;

  /** `given` is all that the result depends on beside the spec and the rows. It goes into the data's digest. */
  constructor(
    private readonly path: string,
    private readonly options: CheckpointOptions,
    private readonly located: LocatedSpec,
    private readonly engine: Engine,
    private readonly given: { readonly facts: unknown; readonly arrays: readonly (ArrayBufferView | undefined)[] },
  ) {
    this.due = performance.now() + 1000 * (options.checkpointEvery ?? 60);
  }

  /** Computed on first use, since it hashes all rows and most runs end before their first checkpoint. */
  async identify(): Promise<Identity> {
    if (this.identity) return this.identity;
    const digests = await this.engine.ask(DIGESTS, null);
    const used = await this.engine.ask(BACKEND_USED, null);
    const target = used.precision === "bf16" ? `${used.target} with bf16` : used.target;
    const hash = createHash("sha256").update(JSON.stringify([digests, this.given.facts]));
    for (const values of this.given.arrays) if (values) hashAll(hash, values);
    return (this.identity = { data: hash.digest("hex"), workers: digests.length, target });
  }

  get isDue(): boolean {
    return performance.now() >= this.due;
  }

  async save({ figures, vectors }: Snapshot, history: readonly HistoryEntry[]): Promise<void> {
    const run = await this.identify();
    const start = performance.now();
    const tensors = new Map([...vectors].map(([name, values]) => [name, { shape: [values.length], values }]));
    // The run has diverged, which the loss will soon show. The previous checkpoint is worth more than this one.
    if (![...vectors.values()].every(isAllFinite)) return;
    await writeWhole(
      this.path,
      encodeStoredFile(CHECKPOINT, { spec: listSettings(this.located.spec), run, history, figures }, tensors),
    );
    const { checkpointEvery = 60, onCheckpoint } = this.options;
    this.due =
      performance.now() +
      (checkpointEvery && Math.max(1000 * checkpointEvery, (performance.now() - start) / MAX_TIME_SHARE));
    onCheckpoint?.("saved", history.length);
  }

  /** Refuses a checkpoint that another run made. */
  async resume(stored: StoredFile, warn: (warning: Diagnostic) => void): Promise<Saved & { history: HistoryEntry[] }> {
    const { field, tensor, refuse } = stored;
    const theirs = new Map(Object.entries(field("spec", v.record(v.string(), v.string()))));
    const ours = new Map(Object.entries(listSettings(this.located.spec)));
    // Early checkpoints do not record the functions.
    if (!theirs.has("functions")) ours.delete("functions");
    const changed = [...new Set([...ours.keys(), ...theirs.keys()])].filter(
      (path) => ours.get(path) !== theirs.get(path),
    );
    const help = "resume with what it was made with, or leave out `--resume`";
    if (changed.length > 0)
      refuse(`it was made with another spec, which differs in ${formatList(changed.map(quote))}`, help);
    const then = field("run", runSchema);
    const now = await this.identify();
    if (then.workers !== now.workers)
      refuse(`it was made on ${count(then.workers, "worker")}, and this run has ${now.workers}`, help);
    if (then.data !== now.data) refuse("it was made with other data, or from another model", help);
    if (then.target !== now.target)
      warn(
        diagnose(
          "guessed",
          `this checkpoint was made on ${quote(then.target)}, so on ${now.target} the last digits will differ from an unbroken run's`,
          { file: displayPath(this.path) },
        ),
      );
    const history = field("history", historySchema);
    this.options.onCheckpoint?.("resumed", history.length);
    return {
      history,
      figures: (schema) => field("figures", schema),
      vector: (name, length) => tensor(name, (shape) => shape.join() === String(length)),
    };
  }
}
