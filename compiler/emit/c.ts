// Loop IR to C with the vector extensions of GCC and Clang. It only translates.
import type { Index, Module, Routine, Statement, Vector } from "../lower/ir.js";
import { indented } from "../lower/print.js";
import { cOperations } from "./c-operations.js";
import { C_CLAIM, C_ENTRY } from "./c-threads.js";

const INFIX: Readonly<Record<string, string | undefined>> = { add: "+", sub: "-", mul: "*", div: "/" };
const BITWISE: Readonly<Record<string, string | undefined>> = {
  bitAnd: "&",
  bitOr: "|",
  bitXor: "^",
  bitAdd: "+",
  bitMul: "*",
};

function index(value: Index): string {
  if (typeof value === "number") return String(value);
  if (value.op === "index") return value.name;
  if (value.op === "claim") return `claim(${index(value.shares)}, ${index(value.pieces)})`;
  if (value.op === "nonzero") return `((${vector(value.vector)})[0] != 0)`;
  if ("address" in value) return `${value.op}_at(m + ${index(value.address)})`;
  const left = index(value.left);
  const right = index(value.right);
  return value.op === "min" ? `least(${left}, ${right})` : `(${left} ${value.op} ${right})`;
}

function real(value: number): string {
  if (Number.isFinite(value)) return value.toExponential();
  return `${value < 0 ? "-" : ""}__builtin_inf()`;
}

function vector(value: Vector): string {
  switch (value.op) {
    case "vector":
      return value.name;
    case "number":
      return `all(${real(value.value)})`;
    case "bits":
      return value.lanes.length === 1 ? `spread(${value.lanes[0]}u)` : `(vec)(bits){${value.lanes.join(", ")}}`;
    case "spread":
      return `spread(${index(value.index)})`;
    case "load":
    case "splat":
      return `${value.op}(m + ${index(value.address)})`;
    case "shiftLeft":
    case "shiftRight":
      return `(vec)((bits)${vector(value.arg)} ${value.op === "shiftLeft" ? "<<" : ">>"} ${value.by})`;
    case "shuffle":
      return `SHUFFLE(${value.args.map(vector).join(", ")}, ${value.lanes.join(", ")})`;
    default: {
      const args = value.args.map(vector);
      const infix = INFIX[value.op];
      const bitwise = BITWISE[value.op];
      if (infix) return `(${args.join(` ${infix} `)})`;
      if (bitwise) return `(vec)((bits)${args[0]} ${bitwise} (bits)${args[1]})`;
      return `v_${value.op}(${args.join(", ")})`;
    }
  }
}

function statements(body: readonly Statement[], lanes: number): string[] {
  const lines = body.flatMap((statement): string[] => {
    switch (statement.kind) {
      case "index":
        return [`${statement.declares ? "size_t " : ""}${statement.name} = ${index(statement.value)};`];
      case "vector":
        return [`${statement.declares ? "vec " : ""}${statement.name} = ${vector(statement.value)};`];
      case "store": {
        const operands = `m + ${index(statement.address)}, ${vector(statement.value)}`;
        return [statement.lanes === lanes ? `store(${operands});` : `store_first(${operands}, ${statement.lanes});`];
      }
      case "while":
        return [`while (${index(statement.condition)}) {`, ...statements(statement.body, lanes), "}"];
      case "if": {
        const otherwise = statement.otherwise.length > 0 ? ["} else {", ...statements(statement.otherwise, lanes)] : [];
        return [`if (${index(statement.condition)}) {`, ...statements(statement.then, lanes), ...otherwise, "}"];
      }
      case "call":
        return [`${statement.name}(${["m", ...statement.args.map(index)].join(", ")});`];
      case "prefetch":
        return [`__builtin_prefetch(m + ${index(statement.address)}, ${Number(statement.forWriting)});`];
    }
  });
  return indented(lines);
}

function routine({ name, comment, parameters, body }: Routine, lanes: number): string {
  const declared = ["char *m", ...parameters.map((parameter) => `size_t ${parameter}`)].join(", ");
  return [`/* ${comment} */`, `ROUTINE ${name}(${declared}) {`, ...statements(body, lanes), "}"].join("\n");
}

export function emitC(module: Module): string {
  return [cOperations(module), C_CLAIM, ...module.routines.map((each) => routine(each, module.lanes)), C_ENTRY].join(
    "\n\n",
  );
}
