// Builds an ONNX graph, whose values are names. It is an algebra, so activations need no code of their own here.
import type { Algebra } from "../../grammar/schema/activations.js";
import type { Attributes, Initializer, OnnxNode } from "./protobuf.js";

type Operand = string | number;

export class OnnxBuilder implements Algebra<string> {
  readonly nodes: OnnxNode[] = [];
  readonly initializers: Initializer[] = [];

  /** `taken` are the names of the inputs, which come from the user. */
  constructor(private readonly taken: ReadonlySet<string>) {}

  /** The name, or the nearest that no input has. */
  free(name: string): string {
    return this.taken.has(name) ? this.free(`${name}_`) : name;
  }

  constant(
    values: Initializer["values"],
    shape: readonly number[] = [values.length],
    name = `constant_${this.initializers.length}`,
  ): string {
    this.initializers.push({ name: this.free(name), shape, values });
    return this.free(name);
  }

  integers = (...values: number[]): string => this.constant(new BigInt64Array(values.map(BigInt)));

  op(
    op: string,
    operands: readonly Operand[],
    attributes: Attributes = {},
    { name = `${op}_${this.nodes.length}`, domain }: { name?: string; domain?: string } = {},
  ): string {
    const inputs = operands.map((operand) =>
      typeof operand === "number" ? this.constant(Float32Array.of(operand), []) : operand,
    );
    this.nodes.push({ op, inputs, output: this.free(name), attributes, domain });
    return this.free(name);
  }

  add = (a: Operand, b: Operand): string => this.op("Add", [a, b]);
  sub = (a: Operand, b: Operand): string => this.op("Sub", [a, b]);
  mul = (a: Operand, b: Operand): string => this.op("Mul", [a, b]);
  div = (a: Operand, b: Operand): string => this.op("Div", [a, b]);
  max = (a: Operand, b: Operand): string => (b === 0 ? this.op("Relu", [a]) : this.op("Max", [a, b]));
  abs = (a: string): string => this.op("Abs", [a]);
  exp = (a: string): string => this.op("Exp", [a]);
  log = (a: string): string => this.op("Log", [a]);
  tanh = (a: string): string => this.op("Tanh", [a]);
  sigmoid = (a: string): string => this.op("Sigmoid", [a]);
  softplus = (a: string): string => this.op("Softplus", [a]);
  ifGreater = (a: Operand, b: Operand, then: Operand, otherwise: Operand): string =>
    this.op("Where", [this.op("Greater", [a, b]), then, otherwise]);
  // Axis 1 is a flat row's values, and an image's channels.
  sumOfRow = (a: string): string => this.op("ReduceSum", [a, this.integers(1)]);
  maxOfRow = (a: string): string => this.op("ReduceMax", [a], { axes: [1] });
  detach = (a: string): string => a;
}
