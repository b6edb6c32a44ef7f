import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { index, less, sum, withoutName, type Index, type Statement, type Vector } from "./ir.js";

/**
 * Collects the statements of a routine or of a loop's body. A loop is appended once its body is complete, so what
 * the body adds to an outer block lands before the loop.
 */
export class Block {
  readonly statements: Statement[] = [];

  constructor(private readonly names = { used: 0 }) {}

  private fresh(hint: string): string {
    return `${hint}${this.names.used++}`;
  }

  add(statement: Statement): void {
    this.statements.push(statement);
  }

  /** Puts a value that will not change in a variable, unless it is simple enough to repeat. */
  index(value: Index, hint = "i"): Index {
    const plain = withoutName(value);
    return typeof plain === "number" || plain.op === "index" ? value : this.indexVariable(value, hint);
  }

  indexVariable(value: Index, hint = "i"): Index {
    const name = this.fresh(hint);
    this.add({ kind: "index", name, value, declares: true });
    return index(name);
  }

  setIndex(variable: Index, value: Index): void {
    if (typeof variable === "number" || variable.op !== "index") bug("only a variable can be set");
    this.add({ kind: "index", name: variable.name, value, declares: false });
  }

  vector(value: Vector, hint = "v"): Vector {
    return value.op === "vector" ? value : this.vectorVariable(value, hint);
  }

  vectorVariable(value: Vector, hint = "v"): Vector {
    const name = this.fresh(hint);
    this.add({ kind: "vector", name, value, declares: true });
    return { op: "vector", name };
  }

  setVector(variable: Vector, value: Vector): void {
    if (variable.op !== "vector") bug("only a variable can be set");
    this.add({ kind: "vector", name: variable.name, value, declares: false });
  }

  store(address: Index, value: Vector, lanes: number): void {
    this.add({ kind: "store", address, value, lanes });
  }

  prefetch(address: Index, forWriting = false): void {
    this.add({ kind: "prefetch", address, forWriting });
  }

  call(name: string, ...args: Index[]): void {
    this.add({ kind: "call", name, args });
  }

  private nested(build: (block: Block) => void): Statement[] {
    const block = new Block(this.names);
    build(block);
    return block.statements;
  }

  while(condition: Index, build: (block: Block) => void): void {
    this.add({ kind: "while", condition, body: this.nested(build) });
  }

  /** From `from` up to but not including `to`. Constant bounds that allow one iteration or none emit no loop. */
  for(hint: string, from: Index, to: Index, step: number, build: (block: Block, counter: Index) => void): void {
    if (typeof from === "number" && typeof to === "number" && to - from <= step) {
      if (to > from) build(this, from);
      return;
    }
    const end = this.index(to, "end");
    const counter = this.indexVariable(from, hint);
    this.while(less(counter, end), (body) => {
      build(body, counter);
      body.setIndex(counter, sum(counter, step));
    });
  }

  if(condition: Index, then: (block: Block) => void, otherwise: (block: Block) => void = () => {}): void {
    if (typeof condition === "number") (condition ? then : otherwise)(this);
    else this.add({ kind: "if", condition, then: this.nested(then), otherwise: this.nested(otherwise) });
  }
}
