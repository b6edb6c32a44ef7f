// A seeded sample of labelled rows, as the network takes them, in bounded memory. Each row draws a priority from its
// position, and the lowest are kept. So every row has the same chance, and samples of parts of the data can be merged.
import type { Batch } from "../../data/batch.js";
import { Encoder, type ReadSettings } from "../../data/features/encode/encoder.js";
import { scaleEntry } from "../../data/features/encode/sparse-rows.js";
import type { Floats } from "../../data/floats.js";
import { deriveKey, STREAMS, uniform } from "../../data/random.js";
import type { Tally } from "../metrics/metrics.js";
import type { Fitted } from "../storage/model.js";

export interface EncodedRow {
  readonly values: Floats;
  /** Set if the row is sparse: the input of each value, rising. */
  readonly indices?: Uint32Array;
  /** The class, negative if the model does not have it; or the value. */
  readonly target: number;
  /** Above 0. */
  readonly weight: number;
  /** Set for a row that only the members of this fold may score. */
  readonly fold?: number;
}

/** It is plain data. A sample lists its rows by rising priority, so its first rows are an even sample too. */
export interface SampledRow extends EncodedRow {
  readonly priority: number;
}

/** It is plain data. */
export interface SampleRequest {
  readonly seed: number;
  /** Tells apart the parts of the data that are sampled separately. */
  readonly part?: number;
  /** The most rows, and the most values in all of them. */
  readonly rows: number;
  readonly values: number;
  /** Only priorities below this are looked at. A caller who knows the rows' number can so spare most of the copying. */
  readonly cutoff?: number;
}

/** What one pass over test data gives. It is plain data. */
export interface SampledTally {
  readonly tally: Tally;
  readonly sample?: SampledRow[];
}

/** Sorts rows by priority, and drops those beyond the limits. */
export function trimSample(rows: SampledRow[], limits: SampleRequest): SampledRow[] {
  let values = 0;
  rows.sort((a, b) => a.priority - b.priority);
  const beyond = rows.findIndex((row, i) => i >= limits.rows || (values += row.values.length) > limits.values);
  return beyond < 0 ? rows : rows.slice(0, beyond);
}

/** A sample is trimmed when it is this far over a limit, which makes the sorting rare. */
const OVERFILL = 1.25;

export class Reservoir {
  private rows: SampledRow[] = [];
  private values = 0;
  private position = 0;
  private cutoff: number;
  private readonly key: number;

  constructor(private readonly request: SampleRequest) {
    this.key = deriveKey(request.seed, STREAMS.sample, request.part ?? 0);
    this.cutoff = request.cutoff ?? 1;
  }

  /** Offers the next row. `read` is called only if the row may be kept. */
  offer(row: number, read: (row: number) => EncodedRow): void {
    const priority = uniform(this.key, this.position++);
    if (priority >= this.cutoff) return;
    const { values, indices, target, weight, fold } = read(row);
    // An object that is made by spreading takes several times as long to make and to sort.
    this.rows.push({ values, indices, target, weight, fold, priority });
    this.values += values.length;
    if (this.rows.length > OVERFILL * this.request.rows || this.values > OVERFILL * this.request.values) this.take();
  }

  /** The sample of the rows so far. */
  take(): SampledRow[] {
    const kept = trimSample(this.rows, this.request);
    this.cutoff = this.rows.at(kept.length)?.priority ?? this.cutoff;
    this.values = kept.reduce((sum, { values }) => sum + values.length, 0);
    return (this.rows = kept);
  }
}

/** Samples the batches of test data. It has an encoder of its own, so that no warning counts a row twice. */
export class BatchSampler extends Reservoir {
  private readonly encoder: Encoder;
  private readonly Values: Float32ArrayConstructor | Float64ArrayConstructor;

  constructor(
    private readonly fitted: Fitted,
    request: SampleRequest,
    settings?: ReadSettings,
  ) {
    super(request);
    this.encoder = new Encoder(fitted, () => {}, settings);
    this.Values = fitted.spec.train.precision === "f64" ? Float64Array : Float32Array;
  }

  private createReader(batch: Batch): (row: number) => Pick<EncodedRow, "values" | "indices"> {
    const { encoder, fitted, Values } = this;
    if (!fitted.profile.sparse) {
      const encoded = new Values(encoder.inputs);
      return (row) => {
        encoder.encode(batch, row, row + 1, fitted.scaling, encoded);
        return { values: encoded.slice() };
      };
    }
    const { starts, indices, values } = encoder.sparse(batch);
    return (row) => {
      const own = indices.slice(starts[row], starts[row + 1]);
      const scaled = new Values(own.length);
      for (let i = 0; i < own.length; i++) scaled[i] = scaleEntry(values[starts[row] + i], own[i], fitted.scaling);
      return { indices: own, values: scaled };
    };
  }

  /** Rows without a label or without weight count in no metric, and are passed over. */
  add(batch: Batch, targets: Float64Array, rowWeights?: Float64Array): void {
    let readInputs: ReturnType<BatchSampler["createReader"]> | undefined;
    const read = (row: number): EncodedRow => {
      const { values, indices } = (readInputs ??= this.createReader(batch))(row);
      return { values, indices, target: targets[row], weight: rowWeights?.[row] ?? 1 };
    };
    for (let row = 0; row < batch.rows; row++)
      if (!Number.isNaN(targets[row]) && rowWeights?.[row] !== 0) this.offer(row, read);
  }
}
