// A command buffer is how JavaScript asks for many steps in one call: a list of entries, each a program and its arguments.
import { SCALARS, SOURCES, VECTOR_SLOTS } from "../graph/operations.js";
import { index, named, sum, type Index, type NamedConstant } from "./ir.js";

/** The slots of an entry that hold unsigned integers, written in 64 bits. The scalars follow them. */
export const INDEX_SLOTS = [
  "program",
  /** Seeds the call's random numbers. */
  "key",
  /** The address of the row numbers to gather, 32 bits each. */
  "order",
  ...SOURCES,
  /** For sparse rows, whose values are `features`: where each row's nonzeros start, and their column indices. */
  "starts",
  "indices",
  ...VECTOR_SLOTS,
] as const;

export type IndexSlot = (typeof INDEX_SLOTS)[number];

const SLOTS = [...INDEX_SLOTS, ...SCALARS];

type Slot = (typeof SLOTS)[number];

const SLOT_BYTES = 8;

export const ENTRY_BYTES = SLOTS.length * SLOT_BYTES;

export const slotOffset = (slot: Slot): number => SLOTS.indexOf(slot) * SLOT_BYTES;

export const SLOT_SYMBOLS: readonly NamedConstant[] = SLOTS.map((slot) => ({
  name: `SLOT_${slot.toUpperCase()}`,
  value: slotOffset(slot),
  comment: "in a command buffer's entry",
}));

/** The address of the entry that is being run. Routines pass it on under this name. */
export const ENTRY = index("entry");

export const slotAddress = (slot: Slot, entry = ENTRY): Index => sum(entry, named(SLOT_SYMBOLS[SLOTS.indexOf(slot)]));

export const pointerIn = (slot: IndexSlot): Index => ({ op: "pointer", address: slotAddress(slot) });

export const wordIn = (slot: IndexSlot, entry = ENTRY): Index => ({ op: "word", address: slotAddress(slot, entry) });
