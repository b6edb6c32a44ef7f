// The loop IR as text, for `explain --stage loops`.
import type { Index, Module, Statement, Vector } from "./ir.js";

function showIndex(value: Index): string {
  if (typeof value === "number") return String(value);
  if (value.op === "index") return value.name;
  if (value.op === "claim") return `claim(${showIndex(value.shares)}, ${showIndex(value.pieces)})`;
  if (value.op === "nonzero") return `nonzero(${showVector(value.vector)})`;
  if ("address" in value) return `${value.op}[${showIndex(value.address)}]`;
  const left = showIndex(value.left);
  const right = showIndex(value.right);
  return value.op === "min" ? `min(${left}, ${right})` : `(${left} ${value.op} ${right})`;
}

function showVector(value: Vector): string {
  switch (value.op) {
    case "vector":
      return value.name;
    case "number":
      return String(value.value);
    case "bits":
      return `bits(${value.lanes.map((lane) => `0x${lane.toString(16)}`).join(", ")})`;
    case "spread":
      return `spread(${showIndex(value.index)})`;
    case "load":
    case "splat":
      return `${value.op}[${showIndex(value.address)}]`;
    case "shiftLeft":
    case "shiftRight":
      return `${value.op}(${showVector(value.arg)}, ${value.by})`;
    case "shuffle":
      return `shuffle(${value.args.map(showVector).join(", ")}, [${value.lanes.join(" ")}])`;
    default:
      return `${value.op}(${value.args.map(showVector).join(", ")})`;
  }
}

export const indented = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`);

const showAll = (body: readonly Statement[]): string[] => indented(body.flatMap(show));

function show(statement: Statement): string[] {
  switch (statement.kind) {
    case "index":
      return [`${statement.declares ? "index " : ""}${statement.name} = ${showIndex(statement.value)}`];
    case "vector":
      return [`${statement.declares ? "vector " : ""}${statement.name} = ${showVector(statement.value)}`];
    case "store":
      return [`store[${showIndex(statement.address)}] x${statement.lanes} = ${showVector(statement.value)}`];
    case "while":
      return [`while ${showIndex(statement.condition)}:`, ...showAll(statement.body)];
    case "if": {
      const otherwise = statement.otherwise.length > 0 ? ["else:", ...showAll(statement.otherwise)] : [];
      return [`if ${showIndex(statement.condition)}:`, ...showAll(statement.then), ...otherwise];
    }
    case "call":
      return [`${statement.name}(${statement.args.map(showIndex).join(", ")})`];
    case "prefetch":
      return [`prefetch[${showIndex(statement.address)}]`];
  }
}

export function printModule({ target, precision, lanes, routines }: Module): string {
  const bodies = routines.map(({ name, comment, parameters, body }) =>
    [`${name}(${parameters.join(", ")}):  # ${comment}`, ...showAll(body)].join("\n"),
  );
  return [`# ${target.name}, ${lanes} lanes of ${precision}`, ...bodies].join("\n\n");
}
