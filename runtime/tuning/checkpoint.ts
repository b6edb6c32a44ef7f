// Saves the state of a search, and resumes from it. It holds no weights: a run that was under way starts again.
import { existsSync } from "node:fs";
import * as v from "valibot";
import { checkOutput, displayPath, readWhole, writeWhole } from "../../data/io/disk.js";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { formatList, quote } from "../../grammar/diagnostics/wording.js";
import type { Dimension } from "../../grammar/search/space.js";
import { decodeStoredFile, encodeStoredFile, type FileKind, type StoredFile } from "../storage/container.js";
import { finite, natural } from "../storage/schemas.js";
import { SHARES } from "./halving.js";
import type { TuningOptions } from "./result.js";
import type { SearchState } from "./search.js";

const SEARCH_CHECKPOINT: FileKind = {
  noun: "search checkpoint",
  version: 1,
  fields: ["settings", "data", "state"],
  damagedHelp: "remove it, and search from the start",
  wrongKindHelp: "`mlspec tune <spec> -o <spec>` writes one beside its output",
};

/** So much of a search is lost at most if the process is killed, beside the runs under way. */
const SAVE_MILLISECONDS = 5000;

/** What makes two searches the same. */
export interface SearchIdentity {
  /** The spec's settings and its search space, each as JSON under its name. */
  readonly settings: Readonly<Record<string, string>>;
  /** A digest of the rows. */
  readonly data: string;
}

function createStateSchema(dimensions: readonly Dimension[]): v.GenericSchema<unknown, SearchState> {
  const isInside = (own: Dimension, value: number): boolean =>
    own.kind === "choice" ? value in own.values : value >= own.low && value <= own.high;
  const trial = v.object({
    point: v.pipe(
      v.array(finite),
      v.length(dimensions.length),
      v.check((point) => dimensions.every((own, i) => isInside(own, point[i])), "a trial lies outside the space"),
    ),
    rung: v.pipe(natural, v.maxValue(SHARES.length - 1)),
    losses: v.pipe(v.array(finite), v.maxLength(SHARES.length)),
    share: finite,
    failure: v.optional(v.string()),
    seconds: finite,
    elapsed: finite,
  });
  const outcome = v.union([
    v.object({ seconds: finite, loss: finite, share: finite }),
    v.object({ seconds: finite, failure: v.string() }),
  ]);
  return v.pipe(
    v.object({
      trials: v.array(trial),
      pending: v.array(v.object({ trial: natural, end: finite, spent: finite, outcome: v.optional(outcome) })),
      spent: v.record(v.string(), finite),
      clock: finite,
      seconds: finite,
    }),
    v.check(({ trials, pending }) => pending.every((run) => run.trial < trials.length), "a run has no trial"),
  );
}

export class SearchCheckpoint {
  private due = performance.now() + SAVE_MILLISECONDS;

  private constructor(
    private readonly path: string,
    private readonly stored?: StoredFile,
  ) {}

  /** The file is read before the data, so that an error in it wastes no time. */
  static async open({ checkpoint, resume }: TuningOptions): Promise<SearchCheckpoint | undefined> {
    if (checkpoint === undefined)
      return resume
        ? fail(
            "badOption",
            "there is no checkpoint to resume from",
            undefined,
            "give the `-o` or the `--checkpoint` of the search that stopped",
          )
        : undefined;
    await checkOutput(checkpoint, []);
    if (!resume || !existsSync(checkpoint)) return new SearchCheckpoint(checkpoint);
    const stored = decodeStoredFile(SEARCH_CHECKPOINT, await readWhole(checkpoint), displayPath(checkpoint));
    return new SearchCheckpoint(checkpoint, stored);
  }

  /** The state to go on from, if there is one. Refuses that of another search. */
  resume({ settings, data }: SearchIdentity, dimensions: readonly Dimension[]): SearchState | undefined {
    if (!this.stored) return undefined;
    const { field, refuse } = this.stored;
    const theirs = field("settings", v.record(v.string(), v.string()));
    const changed = Object.keys({ ...settings, ...theirs }).filter((name) => settings[name] !== theirs[name]);
    const help = "resume with what it was made with, or leave out `--resume`";
    if (changed.length > 0)
      refuse(`it is from another search, which differs in ${formatList(changed.map(quote))}`, help);
    if (field("data", v.string()) !== data) refuse("it was made with other data", help);
    return field("state", createStateSchema(dimensions));
  }

  get isDue(): boolean {
    return performance.now() >= this.due;
  }

  async save(identity: SearchIdentity, state: SearchState): Promise<void> {
    await writeWhole(this.path, encodeStoredFile(SEARCH_CHECKPOINT, { ...identity, state }, new Map()));
    this.due = performance.now() + SAVE_MILLISECONDS;
  }
}
