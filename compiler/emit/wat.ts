// Loop IR to WebAssembly text with SIMD. It only translates.
import {
  splitOffset,
  withoutName,
  type Index,
  type IndexOperator,
  type Module,
  type Routine,
  type Statement,
  type Vector,
} from "../lower/ir.js";
import { bitsOf } from "../lower/maths.js";
import { indented } from "../lower/print.js";
import { WAT_CLAIM, WAT_ENTRY, WAT_JOB_ENTRY, WAT_ORIGIN, WAT_PLAIN_ENTRY } from "./wat-threads.js";

const INDEX_OPERATORS: Readonly<Record<IndexOperator, string>> = {
  "+": "i32.add",
  "-": "i32.sub",
  "*": "i32.mul",
  "/": "i32.div_u",
  "%": "i32.rem_u",
  "<": "i32.lt_u",
  "==": "i32.eq",
  min: "call $least",
};

const LEAST = `(func $least (param $a i32) (param $b i32) (result i32)
  (select (local.get $a) (local.get $b) (i32.lt_u (local.get $a) (local.get $b))))`;

class Emitter {
  private readonly width: number;
  private readonly float: string;
  private readonly integer: string;

  constructor(private readonly module: Module) {
    this.width = 128 / module.lanes;
    this.float = `f${this.width}x${module.lanes}`;
    this.integer = `i${this.width}x${module.lanes}`;
  }

  private index(given: Index): string {
    const value = withoutName(given);
    if (typeof value === "number") return `(i32.const ${value % 2 ** 32})`;
    if (value.op === "named") return this.index(value.value);
    if (value.op === "index") return `(local.get $${value.name})`;
    if (value.op === "claim") return `(call $claim ${this.index(value.ranges)} ${this.index(value.subranges)})`;
    if (value.op === "nonzero")
      return `(f${this.width}.ne (${this.float}.extract_lane 0 ${this.vector(value.vector)}) (f${this.width}.const 0))`;
    if ("address" in value) return `(i32.load ${this.memory(value.address)})`;
    return `(${INDEX_OPERATORS[value.op]} ${this.index(value.left)} ${this.index(value.right)})`;
  }

  /** The operands of a memory access. The address's constant part becomes the instruction's offset. */
  private memory(address: Index, further = 0, lane = ""): string {
    const [variable, offset] = splitOffset(address);
    return `offset=${offset + further} ${lane}${this.module.relocatable ? this.relocated(variable) : this.index(variable)}`;
  }

  /** Adds the origin to a sum's first term. Neighbouring accesses share that term, so V8 adds the origin to it once. */
  private relocated(address: Index): string {
    if (address === 0) return "(local.get $origin)";
    if (typeof address !== "number" && address.op === "+")
      return `(i32.add ${this.relocated(address.left)} ${this.index(address.right)})`;
    return `(i32.add (local.get $origin) ${this.index(address)})`;
  }

  private constant(lanes: readonly bigint[]): string {
    const all = Array.from({ length: this.module.lanes }, (_, i) => `0x${lanes[i % lanes.length].toString(16)}`);
    return `(v128.const ${this.integer} ${all.join(" ")})`;
  }

  private vector(value: Vector): string {
    const { integer, width } = this;
    switch (value.op) {
      case "vector":
        return `(local.get $${value.name})`;
      case "number":
        return this.constant([bitsOf(value.value, this.module.precision)]);
      case "bits":
        return this.constant(value.lanes);
      case "spread":
        return `(${integer}.splat ${width === 32 ? this.index(value.index) : `(i64.extend_i32_u ${this.index(value.index)})`})`;
      case "load":
        return `(v128.load ${this.memory(value.address)})`;
      case "splat":
        return `(v128.load${width}_splat ${this.memory(value.address)})`;
      case "shiftLeft":
      case "shiftRight":
        return `(${integer}.${value.op === "shiftLeft" ? "shl" : "shr_u"} ${this.vector(value.arg)} (i32.const ${value.by}))`;
      default:
        return this.operation(
          value,
          value.args.map((arg) => this.vector(arg)),
        );
    }
  }

  private operation(value: Extract<Vector, { args: unknown }>, args: readonly string[]): string {
    const { float, integer } = this;
    const [a, b, c, d] = args;
    switch (value.op) {
      case "shuffle": {
        const size = this.width / 8;
        const bytes = value.lanes.flatMap((lane) => Array.from({ length: size }, (_, i) => lane * size + i));
        return `(i8x16.shuffle ${bytes.join(" ")} ${a} ${b})`;
      }
      case "fma":
        return this.module.target.fma
          ? `(${float}.relaxed_madd ${a} ${b} ${c})`
          : `(${float}.add (${float}.mul ${a} ${b}) ${c})`;
      case "ifGreater":
      case "ifEqual":
        return `(v128.bitselect ${c} ${d} (${float}.${value.op === "ifEqual" ? "eq" : "gt"} ${a} ${b}))`;
      case "max":
      case "min":
        return `(${float}.p${value.op} ${a} ${b})`;
      case "bitAnd":
      case "bitOr":
      case "bitXor":
        return `(v128.${value.op.slice(3).toLowerCase()} ${a} ${b})`;
      case "bitAdd":
      case "bitMul":
        return `(${integer}.${value.op.slice(3).toLowerCase()} ${a} ${b})`;
      default:
        return `(${float}.${value.op} ${args.join(" ")})`;
    }
  }

  private statement(statement: Statement, locals: string[]): string[] {
    const all = (body: readonly Statement[]): string[] =>
      indented(body.flatMap((inner) => this.statement(inner, locals)));
    switch (statement.kind) {
      case "index":
      case "vector": {
        const isIndex = statement.kind === "index";
        if (statement.declares) locals.push(`(local $${statement.name} ${isIndex ? "i32" : "v128"})`);
        return [
          `(local.set $${statement.name} ${isIndex ? this.index(statement.value) : this.vector(statement.value)})`,
        ];
      }
      case "store": {
        const { address, value, lanes } = statement;
        if (lanes === this.module.lanes) return [`(v128.store ${this.memory(address)} ${this.vector(value)})`];
        const lane = (i: number): string =>
          `(v128.store${this.width}_lane ${this.memory(address, (i * this.width) / 8, `${i} `)} (local.get $stored))`;
        return [`(local.set $stored ${this.vector(value)})`, ...Array.from({ length: lanes }, (_, i) => lane(i))];
      }
      case "while": {
        const condition = this.index(statement.condition);
        return [`(if ${condition} (then (loop`, ...all(statement.body), `  (br_if 0 ${condition}))))`];
      }
      case "if":
        return [
          `(if ${this.index(statement.condition)} (then`,
          ...all(statement.then),
          ") (else",
          ...all(statement.otherwise),
          "))",
        ];
      case "call":
        return [`(call $${statement.name} ${statement.args.map((arg) => this.index(arg)).join(" ")})`];
      case "prefetch":
        return [];
    }
  }

  routine({ name, comment, parameters, body }: Routine): string {
    const locals: string[] = [];
    const lines = body.flatMap((statement) => this.statement(statement, locals));
    if (this.module.relocatable) {
      locals.push("(local $origin i32)");
      lines.unshift("(local.set $origin (global.get $origin))");
    }
    const header = `(func $${name} ${parameters.map((parameter) => `(param $${parameter} i32)`).join(" ")}`;
    return [
      ...comment.map((line) => `;; ${line}`),
      header,
      ...indented([[...locals, "(local $stored v128)"].join(" "), ...lines]),
      ")",
    ].join("\n");
  }
}

export function emitWat(module: Module): string {
  const emitter = new Emitter(module);
  const header = `;; Generated by mlspec for ${module.target.name}: ${module.lanes} lanes of ${module.precision}.\n(module`;
  const routines = module.routines.map((routine) => emitter.routine(routine));
  const [limits, before, entry] = module.isSingleThreaded
    ? ["1", [], WAT_PLAIN_ENTRY]
    : module.relocatable
      ? ["1 65536 shared", [WAT_ORIGIN], WAT_JOB_ENTRY]
      : ["1 65536 shared", [WAT_CLAIM], WAT_ENTRY];
  return [header, `(import "env" "memory" (memory ${limits}))`, ...before, LEAST, ...routines, `${entry})\n`].join(
    "\n\n",
  );
}
