// The elementwise expressions that ONNX has one operator for. Each is built as a graph with placeholders, and
// recognised by comparing a node's graph with that one.
import { GraphBuilder } from "../../compiler/graph/builder.js";
import type { Node } from "../../compiler/graph/graph.js";
import { sameShape } from "../../compiler/graph/view.js";
import { ACTIVATIONS, type ActivationName } from "../../grammar/schema/activations.js";
import { FloatAttribute, type Operator } from "./protobuf.js";
import type { Rule } from "./rule.js";
import { asImages, asMatrix, findPixelGrid, growsWithBatch, reshape, rowsPerExample } from "./tensors.js";

interface Template {
  readonly root: Node;
  readonly placeholders: readonly Node[];
}

/** `build` gets `count` placeholders, and must use each. */
function buildTemplate(count: number, build: (g: GraphBuilder, placeholders: readonly Node[]) => Node): Template {
  const g = new GraphBuilder();
  const placeholders = Array.from({ length: count }, (_, i) => g.state(`${i}`, [1, 1]));
  return { root: build(g, placeholders), placeholders };
}

/** The nodes that stand in the placeholders' places, if `node` is the template's expression of them. */
function matchTemplate({ root, placeholders }: Template, node: Node): Node[] | undefined {
  const bound = new Map<Node, Node>();
  const unify = (wanted: Node, given: Node): boolean => {
    if (bound.has(wanted)) return bound.get(wanted) === given;
    bound.set(wanted, given);
    if (placeholders.includes(wanted)) return true;
    if (wanted.op === "constant") return given.op === "constant" && given.value === wanted.value;
    return wanted.op === given.op && wanted.args.every((arg, i) => unify(arg, given.args[i]));
  };
  return unify(root, node) ? placeholders.flatMap((placeholder) => bound.get(placeholder) ?? []) : undefined;
}

const activationTemplate = (name: ActivationName): Template =>
  buildTemplate(1, (g, [x]) => ACTIVATIONS[name].apply(x, g));

/** The defaults of these operators' attributes are the activations' constants. */
const ACTIVATION_TEMPLATES: readonly (readonly [Operator, Template])[] = [
  ["Elu", activationTemplate("elu")],
  ["Selu", activationTemplate("selu")],
  ["Softplus", activationTemplate("softplus")],
];

export function matchActivation(node: Node): Rule | undefined {
  for (const [operator, template] of ACTIVATION_TEMPLATES) {
    const operands = matchTemplate(template, node);
    if (operands) return { operands, emit: (onnx, [x]) => ({ ...x, name: onnx.op(operator, [x.name]) }) };
  }
  return undefined;
}

const NORMALIZATION = buildTemplate(6, (g, [epsilon, x, scale, shift, mean, variance]) =>
  g.add(g.mul(g.sub(x, mean), g.div(scale, g.sqrt(g.add(variance, epsilon)))), shift),
);

/** Each column standardised by fixed statistics, then scaled and shifted. Runtimes fold it into a preceding Conv. */
export function matchBatchNormalization(node: Node): Rule | undefined {
  const match = matchTemplate(NORMALIZATION, node);
  if (!match) return undefined;
  const [epsilon, x, ...vectors] = match;
  const channels = x.shape[1];
  const areVectors = vectors.every(({ shape }) => sameShape(shape, [1, channels]));
  if (epsilon.op !== "constant" || !growsWithBatch(x.shape[0]) || !areVectors) return undefined;
  const pixels = rowsPerExample(x.shape);
  return {
    operands: [x, ...vectors],
    emit(onnx, [value, ...others]) {
      // The operator wants the channels on axis 1. An image whose sides are not known yet serves as one column of pixels.
      const grid = findPixelGrid(value, x.shape) ?? (pixels > 1 ? [pixels, 1] : undefined);
      const input = grid ? asImages(onnx, value, [...grid, channels]) : asMatrix(onnx, value, x.shape);
      const inputs = [input, ...others.map((each) => reshape(onnx, each, [channels]))].map(({ name }) => name);
      return { ...input, name: onnx.op("BatchNormalization", inputs, { epsilon: new FloatAttribute(epsilon.value) }) };
    },
  };
}
