import type { Node } from "../../compiler/graph/graph.js";
import type { OnnxBuilder } from "./builder.js";
import type { Tensor } from "./tensors.js";

/** How to compute one node in ONNX. `emit` is given the values of `operands`, which may lie several nodes back. */
export interface Rule {
  readonly operands: readonly Node[];
  emit(onnx: OnnxBuilder, values: readonly Tensor[]): Tensor;
}
