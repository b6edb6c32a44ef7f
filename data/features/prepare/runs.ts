// Cuts a sequence of runs of rows, such as groups or equal times, into parts without cutting any run.

/** A part of the rows that is wanted. */
export interface Share {
  /** Of all rows that are divided. */
  readonly share: number;
  /** The fewest runs that it may have. */
  readonly least: number;
}

export const equalShares = (parts: number, least: number): Share[] =>
  Array.from({ length: parts }, () => ({ share: 1 / parts, least }));

/**
 * `starts` has each run's first row, and last the end. Returns each part's first run, and last the number of runs.
 * Each cut is the nearest to the part's share that leaves all parts their least. Precondition: there are enough runs.
 */
export function cutRuns(starts: Uint32Array, parts: readonly Share[]): number[] {
  const runs = starts.length - 1;
  const rows = starts[runs] - starts[0];
  const cuts = [0];
  let share = 1;
  let reserved = parts.reduce((sum, { least }) => sum + least, 0);
  let cut = 0;
  for (const part of parts.slice(0, -1)) {
    share -= part.share;
    reserved -= part.least;
    const goal = starts[runs] - rows * share;
    cut += part.least;
    while (cut < runs - reserved && starts[cut + 1] - goal < goal - starts[cut]) cut++;
    cuts.push(cut);
  }
  return [...cuts, runs];
}
