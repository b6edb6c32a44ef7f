// A tape is how JavaScript asks for many steps in one call: a list of entries, each a program and its arguments.
import { SCALARS, SOURCES, VECTOR_SLOTS } from "../graph/operations.js";

/** Unsigned integers, written in 64 bits. */
export const INDEX_SLOTS = [
  "program",
  /** Seeds the call's random numbers. */
  "key",
  /** The address of the row numbers to gather, 32 bits each. */
  "order",
  ...SOURCES,
  /** For sparse rows, whose values are `features`: where each row's entries start, and their indices. */
  "starts",
  "indices",
  ...VECTOR_SLOTS,
] as const;

export type IndexSlot = (typeof INDEX_SLOTS)[number];

const SLOTS = [...INDEX_SLOTS, ...SCALARS];

const SLOT_BYTES = 8;

export const ENTRY_BYTES = SLOTS.length * SLOT_BYTES;

export const slotOffset = (slot: (typeof SLOTS)[number]): number => SLOTS.indexOf(slot) * SLOT_BYTES;
