// One entry of the command buffer: a program's number and its arguments.
import { SCALARS, type Scalar } from "../../compiler/graph/operations.js";
import { ENTRY_BYTES, INDEX_SLOTS, slotOffset, type IndexSlot } from "../../compiler/lower/commands.js";

export type Arguments = Partial<Record<Exclude<IndexSlot, "program"> | Scalar, number>>;

const wordOffsets = <T extends IndexSlot | Scalar>(slots: readonly T[]): ReadonlyMap<string, number> =>
  new Map(slots.map((slot) => [slot, slotOffset(slot) / 4]));
const INDEXES = wordOffsets(INDEX_SLOTS);
const NUMBERS = wordOffsets(SCALARS);

/**
 * A step of a small network takes microseconds, so a solver reuses one Call and sets only the arguments that change.
 */
export class Call {
  readonly words = new Uint32Array(ENTRY_BYTES / 4);
  private readonly numbers: Float32Array | Float64Array;

  /** `threads` is the most threads that the program can use. */
  constructor(
    program: number,
    readonly threads: number,
    private readonly elementBytes: number,
  ) {
    this.numbers = new (elementBytes === 4 ? Float32Array : Float64Array)(this.words.buffer);
    this.set("program", program);
  }

  set(slot: IndexSlot | Scalar, value: number): this {
    const word = INDEXES.get(slot);
    if (word === undefined) this.numbers[((NUMBERS.get(slot) ?? NaN) * 4) / this.elementBytes] = value;
    else {
      this.words[word] = value;
      this.words[word + 1] = value / 2 ** 32;
    }
    return this;
  }

  setAll(args: Arguments): this {
    for (const slot in args) this.set(slot as keyof Arguments, args[slot as keyof Arguments] ?? 0);
    return this;
  }
}
