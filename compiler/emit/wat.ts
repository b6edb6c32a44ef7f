// Loop IR to WebAssembly text with SIMD. It only translates.
import {
  splitOffset,
  type Index,
  type IndexOperator,
  type Module,
  type Routine,
  type Statement,
  type Vector,
} from "../loops/ir.js";
import { bitsOf } from "../loops/maths.js";
import { indented } from "../loops/print.js";

/** Where the barrier keeps its 32-bit words, from the address that the module imports as `control`. */
export const CONTROL = { arrived: 0, generation: 64, sleepers: 68, spins: 72, failed: 76, bytes: 128 } as const;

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

const word = (operation: string, name: keyof typeof CONTROL, ...operands: string[]): string =>
  `(${[operation, `offset=${CONTROL[name]}`, "(global.get $control)", ...operands].join(" ")})`;

// Spins briefly, then sleeps. It wakes each tenth of a second to see whether another thread has failed.
const SUPPORT = `(import "env" "memory" (memory 1 65536 shared))
(import "env" "control" (global $control i32))

(func $least (param $a i32) (param $b i32) (result i32)
  (select (local.get $a) (local.get $b) (i32.lt_u (local.get $a) (local.get $b))))

(func $barrier (param $threads i32) (local $generation i32) (local $spins i32)
  (br_if 0 (i32.eq (local.get $threads) (i32.const 1)))
  (local.set $generation ${word("i32.atomic.load", "generation")})
  (if (i32.eq (i32.add ${word("i32.atomic.rmw.add", "arrived", "(i32.const 1)")} (i32.const 1)) (local.get $threads))
    (then
      ${word("i32.atomic.store", "arrived", "(i32.const 0)")}
      (drop ${word("i32.atomic.rmw.add", "generation", "(i32.const 1)")})
      (if ${word("i32.atomic.load", "sleepers")} (then (drop ${word("memory.atomic.notify", "generation", "(i32.const -1)")})))
      (return)))
  (local.set $spins ${word("i32.load", "spins")})
  (loop $wait
    (br_if 1 (i32.ne ${word("i32.atomic.load", "generation")} (local.get $generation)))
    (if (local.get $spins)
      (then (local.set $spins (i32.sub (local.get $spins) (i32.const 1))) (br $wait)))
    (if ${word("i32.atomic.load", "failed")} (then (unreachable)))
    (drop ${word("i32.atomic.rmw.add", "sleepers", "(i32.const 1)")})
    (drop ${word("memory.atomic.wait32", "generation", "(local.get $generation)", "(i64.const 100000000)")})
    (drop ${word("i32.atomic.rmw.sub", "sleepers", "(i32.const 1)")})
    (br $wait)))`;

function index(value: Index): string {
  if (typeof value === "number") return `(i32.const ${value % 2 ** 32})`;
  if (value.op === "index") return `(local.get $${value.name})`;
  if ("address" in value) return `(i32.load ${memory(value.address)})`;
  return `(${INDEX_OPERATORS[value.op]} ${index(value.left)} ${index(value.right)})`;
}

function memory(address: Index, further = 0, lane = ""): string {
  const [variable, offset] = splitOffset(address);
  return `offset=${offset + further} ${lane}${index(variable)}`;
}

class Emitter {
  private readonly width: number;
  private readonly float: string;
  private readonly integer: string;

  constructor(private readonly module: Module) {
    this.width = 128 / module.lanes;
    this.float = `f${this.width}x${module.lanes}`;
    this.integer = `i${this.width}x${module.lanes}`;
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
        return `(${integer}.splat ${width === 32 ? index(value.index) : `(i64.extend_i32_u ${index(value.index)})`})`;
      case "load":
        return `(v128.load ${memory(value.address)})`;
      case "splat":
        return `(v128.load${width}_splat ${memory(value.address)})`;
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
        return [`(local.set $${statement.name} ${isIndex ? index(statement.value) : this.vector(statement.value)})`];
      }
      case "store": {
        const { address, value, lanes } = statement;
        if (lanes === this.module.lanes) return [`(v128.store ${memory(address)} ${this.vector(value)})`];
        const lane = (i: number): string =>
          `(v128.store${this.width}_lane ${memory(address, (i * this.width) / 8, `${i} `)} (local.get $stored))`;
        return [`(local.set $stored ${this.vector(value)})`, ...Array.from({ length: lanes }, (_, i) => lane(i))];
      }
      case "while": {
        const condition = index(statement.condition);
        return [`(if ${condition} (then (loop`, ...all(statement.body), `  (br_if 0 ${condition}))))`];
      }
      case "if":
        return [
          `(if ${index(statement.condition)} (then`,
          ...all(statement.then),
          ") (else",
          ...all(statement.otherwise),
          "))",
        ];
      case "call":
        return [`(call $${statement.name} ${statement.args.map(index).join(" ")})`];
      case "prefetch":
        return [];
      case "barrier":
        return ["(call $barrier (local.get $threads))"];
    }
  }

  routine({ name, comment, parameters, body }: Routine): string {
    const locals: string[] = [];
    const lines = body.flatMap((statement) => this.statement(statement, locals));
    const header = `(func $${name} ${parameters.map((parameter) => `(param $${parameter} i32)`).join(" ")}`;
    return [`;; ${comment}`, header, ...indented([[...locals, "(local $stored v128)"].join(" "), ...lines]), ")"].join(
      "\n",
    );
  }
}

export function emitWat(module: Module): string {
  const emitter = new Emitter(module);
  const header = `;; Generated by mlspec for ${module.target.name}: ${module.lanes} lanes of ${module.precision}.\n(module`;
  const routines = module.routines.map((routine) => emitter.routine(routine));
  return [header, SUPPORT, ...routines, '(export "run" (func $run)))\n'].join("\n\n");
}
