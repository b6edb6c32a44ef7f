// A process's rows in the kernels' memory.
import type { Packing } from "../../compiler/network/packing.js";
import { layOutRow } from "../../compiler/network/row-layout.js";
import type { Network } from "../../compiler/network/shapes.js";
import { bytesPerElement, type Plan } from "../../compiler/plan/plan.js";
import type { Rows } from "../../data/features/prepare/load.js";
import type { Matrix } from "../../data/features/scaling/scaling.js";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import type { KernelInstance, Reservations } from "../backends/kernel-instance.js";
import type { Session } from "./session.js";

export type PlacedRows = Pick<
  Session,
  "data" | "matrix" | "csr" | "targets" | "roles" | "rowWeights" | "texts" | "folds" | "cells" | "encodings"
>;

export class RowRegion {
  private readonly packing?: Packing;
  private readonly entries: number;
  private readonly offsets: Omit<Session["data"], "encodings">;
  /** One for each fold, and one for the finished model. */
  private readonly encodings: readonly number[];
  private readonly fittedInputs: number;

  constructor(
    memory: Reservations,
    { spec, precision, packing }: Plan,
    private readonly network: Network,
    private readonly given: Rows,
  ) {
    const { sparse, inputs, weighted, hasEncodings, columns } = network;
    const rows = given.roles.length;
    const elementBytes = bytesPerElement(precision);
    this.packing = packing;
    this.entries = sparse ? given.entries : rows * (packing?.width ?? inputs);
    if (sparse && this.entries >= 2 ** 32)
      fail("tooLarge", "a process can hold 2^32 non-zeros, and these rows have more", undefined, "use a cluster");
    this.offsets = {
      features: memory.reserve(this.entries * elementBytes),
      targets: memory.reserve(rows * elementBytes),
      weights: memory.reserve(weighted ? rows * elementBytes : 0),
      starts: memory.reserve(sparse ? 4 * (rows + 1) : 0),
      indices: memory.reserve(sparse ? 4 * this.entries : 0),
    };
    this.fittedInputs = layOutRow(columns).fitted.count;
    this.encodings = Array.from({ length: hasEncodings ? (spec.train.folds ?? 0) + 1 : 0 }, () =>
      memory.reserve(rows * this.fittedInputs * elementBytes),
    );
  }

  /** The arrays' addresses, if the region starts at `start`. The encodings are a fold's, or else the finished model's. */
  locate(start: number, fold = -1): Session["data"] {
    const { features, targets, weights, starts, indices } = this.offsets;
    return {
      features: start + features,
      targets: start + targets,
      weights: start + weights,
      starts: start + starts,
      indices: start + indices,
      encodings: start + (this.encodings.at(fold) ?? 0),
    };
  }

  /** Moves the rows in. It can be called only once. */
  write(instance: KernelInstance, start: number): PlacedRows {
    const { given, network, entries, packing } = this;
    const { targets, roles, rowWeights, texts, cells } = given;
    const rows = roles.length;
    const data = this.locate(start);
    const matrixAt = (address: number, width: number): Matrix => ({
      rows,
      width,
      span: (first, count) => instance.floats(address + first * width * instance.elementBytes, count * width),
    });
    const matrix = { ...matrixAt(data.features, packing?.width ?? network.inputs), packing };
    const csr = network.sparse
      ? {
          starts: instance.words(data.starts, rows + 1),
          indices: instance.words(data.indices, entries),
          values: instance.floats(data.features, entries),
        }
      : undefined;
    if (csr) given.writeSparse(csr);
    else given.writeDense(matrix);
    const encodings = network.hasEncodings
      ? this.encodings.map((offset) => matrixAt(start + offset, this.fittedInputs))
      : undefined;
    return { data, matrix, csr, targets, roles, rowWeights, texts, cells, encodings };
  }
}
