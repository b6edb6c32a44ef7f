// Limits on what a spec defines. They keep a few lines from standing for more than can be checked or compiled.

/** Of functions, and of blocks. */
export const MAX_DEFINITIONS = 1000;
export const MAX_ARGUMENTS = 32;
/** Of a function, a block or an argument. A stored spec repeats a function's names at every use. */
export const MAX_NAME_LENGTH = 64;

/** Operators and calls in one function, with the functions that it calls written out. */
export const MAX_OPERATIONS = 1000;
/** The same, summed over every use of a function in the network. */
export const MAX_NETWORK_OPERATIONS = 20_000;

/** A container takes two levels of a stored spec, and a plan that holds the spec must stay within MAX_NESTING. */
export const MAX_CONTAINER_DEPTH = 10;
/** Blocks that call blocks. */
export const MAX_CALL_DEPTH = 32;

/** The values of an `each`. */
export const MAX_VARIANTS = 16;

/** The choices and ranges of a spec, and the values of all its choices together. `check` tries every one of them. */
export const MAX_SEARCH_DIMENSIONS = 64;
export const MAX_CHOICE_VALUES = 256;
/** A spec's characters times its choices' values and its ranges' ends. Only long lists of columns come near it. */
export const MAX_SEARCH_WORK = 2 ** 24;
