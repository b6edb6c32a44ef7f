// Counts what a network comes to while it is written out, and stops at the first limit that it passes.
import { groupDigits } from "../diagnostics/wording.js";
import { MAX_NETWORK_OPERATIONS } from "../schema/limits.js";
import { MAX_LAYERS } from "../schema/vocabulary.js";

/** The characters of the layers' arguments: as many as a spec's text may have. Only lists of columns come near it. */
const MAX_CHARACTERS = 2 ** 20;

/**
 * Blocks can call each other billions of times and give no layer, so the work has a limit of its own. A node or a
 * character counts 1. The limit is about 20,000 statements, and is reached in a fraction of a second.
 */
const MAX_WORK = 2 ** 22;
export const STATEMENT_WORK = 200;

export interface Size {
  readonly layers: number;
  /** Of the spec's functions, at each of their uses. */
  readonly operations: number;
  readonly characters: number;
}

/** Its message follows the name of the statement that is to blame. */
export class OverBudget extends Error {
  constructor(
    message: string,
    readonly help: string,
  ) {
    super(message);
  }
}

export class Budget {
  size: Size = { layers: 0, operations: 0, characters: 0 };
  private work = 0;

  get isHalfSpent(): boolean {
    return this.work > MAX_WORK / 2;
  }

  readonly spend = (work: number): void => {
    this.work += work;
    if (this.work > MAX_WORK)
      throw new OverBudget("takes too many steps to write out", "make its blocks call each other less often");
  };

  add({ layers = 0, operations = 0, characters = 0 }: Partial<Size>): void {
    const { size } = this;
    this.size = {
      layers: size.layers + layers,
      operations: size.operations + operations,
      characters: size.characters + characters,
    };
    const refuse = (limit: number, what: string, help: string): never => {
      throw new OverBudget(`brings the network to more than ${groupDigits(limit)} ${what}`, help);
    };
    if (this.size.layers > MAX_LAYERS)
      refuse(MAX_LAYERS, "layers", "blocks and repeats count as written out, and a container counts too");
    if (this.size.operations > MAX_NETWORK_OPERATIONS)
      refuse(MAX_NETWORK_OPERATIONS, "operations in functions", "each use counts; use fewer or shorter functions");
    if (this.size.characters > MAX_CHARACTERS)
      refuse(MAX_CHARACTERS, "characters of arguments", "blocks and repeats count as written out");
  }

  /** Counts what has been added since `before` this many more times. */
  addAgain(before: Size, times: number): void {
    const { layers, operations, characters } = this.size;
    this.add({
      layers: (layers - before.layers) * times,
      operations: (operations - before.operations) * times,
      characters: (characters - before.characters) * times,
    });
  }
}
