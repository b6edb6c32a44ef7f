// Where it does not matter which worker has a row, workers take whole pieces as they are, and nothing is shuffled.
import { takeRows, type Rows } from "../../../data/features/prepare/load.js";
import type { Collection } from "../../../data/features/prepare/collect.js";
import { bug } from "../../../grammar/diagnostics/diagnostic.js";
import { dividePieces, readPieces, type Layout, type Piece, type PieceId } from "../cluster/pieces.js";
import { pieceKey } from "../cluster/scan.js";
import type { Routing } from "../cluster/shuffle.js";
import { collectAgain } from "../cluster/survey.js";

/** A shuffle takes as long as 10 or 20 passes, so over 100 passes it repays evening out more than this. */
const MAX_IMBALANCE = 1.15;

export interface KeptRows {
  readonly layout: Layout;
  readonly routing: Routing;
  /** For each worker, its pieces. */
  readonly shares: readonly (readonly PieceId[])[];
}

/** Gives each worker's pieces and number of rows, if a DataFrame's partitions divide evenly enough. */
export function planKeptRows(layout: Layout, routing: Routing): { kept: KeptRows; sizes: number[] } | undefined {
  const { workers, partitions, roles, tableBytes } = routing;
  if (partitions !== workers || roles || tableBytes !== undefined) return undefined;
  const shares = dividePieces(layout, workers);
  const sizes = shares.map((pieces) =>
    pieces.reduce((sum, { file }) => sum + (layout.files[file].frame?.rows ?? 0), 0),
  );
  const { train } = routing.prepared.counts;
  const isEven = sizes.every((size) => size > 0 && size <= (MAX_IMBALANCE * train) / workers);
  return isEven && sizes.reduce((a, b) => a + b) === train ? { kept: { layout, routing, shares }, sizes } : undefined;
}

export async function collectKeptRows(
  { layout, routing, shares }: KeptRows,
  worker: number,
  pieces: AsyncIterable<Piece>,
): Promise<Rows> {
  const { prepared } = routing;
  const context = { data: readPieces(layout, pieces), key: pieceKey(shares[worker][0]), warn: () => {} };
  let last: Collection | undefined;
  let rows = 0;
  for await (const [collection, roles] of collectAgain(context, routing))
    [last, rows] = [collection, rows + roles.length];
  const collection = last ?? bug("a worker has no rows");
  const labels = { targets: collection.label.targets(prepared.profile, rows), roles: new Uint8Array(rows) };
  // The collection started from the counts of all the data.
  const entries = prepared.sparse ? collection.vectors[0].entries - prepared.sparse.entries : 0;
  return takeRows(collection, prepared, { ...labels, entries });
}
