// WebAssembly text to binary, for the folded form that mlspec writes. Loading wabt and running it cold would
// double the time of a small model's whole command. The tests check that both give the same bytes.
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { OPCODES, unsigned } from "./opcodes.js";

const TYPES: Readonly<Record<string, number>> = { i32: 0x7f, i64: 0x7e, f32: 0x7d, f64: 0x7c, v128: 0x7b };
const ELSE = 0x05;
const END = 0x0b;
const NO_RESULT = 0x40;

type Bytes = readonly number[];

/** Bytes, after their length. */
const sized = (bytes: Bytes): number[] => unsigned(bytes.length).concat(bytes);
/** Items, after their count. */
const listed = (items: readonly Bytes[]): number[] => unsigned(items.length).concat(...items);
const encodeName = (name: string): number[] =>
  sized([...name.replace(/["$]/g, "")].map((letter) => letter.charCodeAt(0)));

/** Appends signed LEB128. */
function signed(value: number, into: number[]): void {
  let rest = value;
  for (; rest < -64 || rest >= 64; rest = Math.floor(rest / 128)) into.push(128 | (rest & 127));
  into.push(rest & 127);
}

/** The lanes of a constant, little-endian. An integer may be in hexadecimal. */
function encodeLanes(type: string, lanes: readonly string[]): Uint8Array {
  if (type.startsWith("f"))
    return new Uint8Array(new (type.startsWith("f32") ? Float32Array : Float64Array)(lanes.map(Number)).buffer);
  return new Uint8Array(
    (type === "i32x4" ? Uint32Array.from(lanes, Number) : new BigUint64Array(lanes.map((lane) => BigInt(lane)))).buffer,
  );
}

class Assembler {
  private at = 0;
  private readonly tokens: readonly string[];
  private readonly functions = new Map<string, number>();
  private readonly globals = new Map<string, number>();
  private locals = new Map<string, number>();
  /** The labels of the open blocks, outermost first. */
  private readonly labels: string[] = [];
  private readonly types: string[] = [];
  private readonly sections: Record<"import" | "function" | "global" | "export" | "code", Bytes[]> = {
    import: [],
    function: [],
    global: [],
    export: [],
    code: [],
  };

  constructor(text: string) {
    // An opening bracket is one token with the word that follows it.
    this.tokens = text.replace(/;;.*/g, "").match(/\)|\(?[^\s()]+/g) ?? [];
  }

  private next(): string {
    return this.tokens[this.at++] ?? bug("the WebAssembly text is cut short");
  }

  private accept(token: string): boolean {
    return this.tokens[this.at] === token && ++this.at > 0;
  }

  /** The words up to the next bracket. */
  private words(): string[] {
    const words: string[] = [];
    while (this.tokens[this.at] !== ")" && this.tokens[this.at][0] !== "(") words.push(this.next());
    return words;
  }

  /** Reads the consecutive bracketed groups that open with `kind`, and gives the words of each. */
  private groups(kind: string): string[][] {
    const groups: string[][] = [];
    for (; this.accept(kind); this.at++) groups.push(this.words());
    return groups;
  }

  /** Assembles instructions up to a closing bracket, and skips the bracket. */
  private sequence(code: number[]): void {
    while (!this.accept(")")) this.instruction(code);
  }

  private structure(name: string, opcode: number, label: string, code: number[]): void {
    if (name === "if") while (!this.accept("(then")) this.instruction(code);
    code.push(opcode, NO_RESULT);
    this.labels.push(label);
    this.sequence(code);
    if (name === "if" && this.accept("(else")) {
      if (this.tokens[this.at] !== ")") code.push(ELSE);
      this.sequence(code);
    }
    if (name === "if") this.at++;
    this.labels.pop();
    code.push(END);
  }

  private instruction(code: number[]): void {
    const name = this.next().slice(1);
    const { bytes, alignment } = OPCODES.get(name) ?? bug(`no WebAssembly instruction ${name}`);
    const words = this.words();
    const first = words[0];
    if (name === "if" || name === "loop" || name === "block") return this.structure(name, bytes[0], first, code);
    this.sequence(code);
    for (let i = 0; i < bytes.length; i++) code.push(bytes[i]);
    if (alignment !== undefined) {
      code.push(alignment);
      unsigned(first?.startsWith("offset=") ? Number(words.shift()?.slice(7)) : 0, code);
    } else if (first?.[0] === "$") return void unsigned(this.indexOf(name, first), code);
    if (name === "i32.const") signed(Number(first) | 0, code);
    else if (name === "i64.const") signed(Number(first), code);
    else if (name === "v128.const") code.push(...encodeLanes(first, words.slice(1)));
    else if (name.endsWith(".const")) code.push(...encodeLanes(name, words));
    else for (let i = 0; i < words.length; i++) code.push(Number(words[i]));
  }

  private indexOf(instruction: string, name: string): number {
    if (instruction.startsWith("br")) return this.labels.length - 1 - this.labels.lastIndexOf(name);
    const names =
      instruction === "call" ? this.functions : instruction.startsWith("local") ? this.locals : this.globals;
    return names.get(name) ?? bug(`${name} is used before it is defined`);
  }

  private import(): void {
    const names = this.words().flatMap(encodeName);
    const [memory] = this.groups("(memory");
    // A memory has either its least size alone, or also a maximum and the word `shared`.
    const limits = memory?.slice(0, 2).flatMap((pages) => unsigned(Number(pages)));
    if (memory) this.sections.import.push([...names, 2, memory.length > 1 ? 3 : 0, ...limits]);
    for (const [name, type] of this.groups("(global")) {
      this.globals.set(name, this.globals.size);
      this.sections.import.push([...names, 3, TYPES[type], 0]);
    }
    this.at++;
  }

  private global(): void {
    this.globals.set(this.next(), this.globals.size);
    const code = [TYPES[this.groups("(mut")[0][0]], 1];
    this.sequence(code);
    this.sections.global.push([...code, END]);
  }

  private function(): void {
    const { sections, types } = this;
    const index = sections.code.length;
    for (const name of this.words()) this.functions.set(name, index);
    for (const [name] of this.groups("(export")) sections.export.push([...encodeName(name), 0, ...unsigned(index)]);
    const parameters = this.groups("(param");
    const results = this.groups("(result");
    const locals = this.groups("(local");
    const typesOf = (groups: string[][]): number[] => groups.map((words) => TYPES[words[words.length - 1]]);
    const type = [0x60, ...sized(typesOf(parameters)), ...sized(typesOf(results))].join();
    sections.function.push(unsigned(types.includes(type) ? types.indexOf(type) : types.push(type) - 1));
    this.locals = new Map([...parameters, ...locals].map(([name], i) => [name, i]));
    const runs: [count: number, type: number][] = [];
    for (const each of typesOf(locals)) {
      if (runs.at(-1)?.[1] !== each) runs.push([0, each]);
      runs[runs.length - 1][0]++;
    }
    const code = listed(runs.map(([count, each]) => [...unsigned(count), each]));
    this.sequence(code);
    code.push(END);
    sections.code.push(sized(code));
  }

  module(hasNames: boolean): Uint8Array<ArrayBuffer> {
    const { sections, types, functions } = this;
    for (this.at = 1; !this.accept(")");) {
      if (this.accept("(import")) this.import();
      else if (this.accept("(global")) this.global();
      else if (this.accept("(func")) this.function();
      else bug(`${this.next()} in a WebAssembly module`);
    }
    const signatures = types.map((type) => type.split(",").map(Number));
    const byId = {
      1: signatures,
      2: sections.import,
      3: sections.function,
      6: sections.global,
      7: sections.export,
      10: sections.code,
    };
    const parts = Object.entries(byId).map(([id, items]) =>
      items.length > 0 ? [Number(id)].concat(sized(listed(items))) : [],
    );
    // The functions' names, for profilers.
    const names = listed([...functions].map(([name, index]) => [...unsigned(index), ...encodeName(name)]));
    if (hasNames) parts.push([0].concat(sized([...encodeName("name"), 1, ...sized(names)])));
    return new Uint8Array([0, 0x61, 0x73, 0x6d, 1, 0, 0, 0].concat(...parts));
  }
}

export const assemble = (text: string, { hasNames = true } = {}): Uint8Array<ArrayBuffer> =>
  new Assembler(text).module(hasNames);
