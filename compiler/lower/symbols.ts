// The names that generated code has for addresses. A buffer's name ends in its shape, as in DENSE_1_WEIGHT_4x16.
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import type { Shape } from "../graph/view.js";
import { inferBufferShapes } from "../plan/access.js";
import { PANEL, type Buffer, type Executable } from "../plan/plan.js";
import { pointerIn, SLOT_SYMBOLS } from "./commands.js";
import { named, type Index, type NamedConstant } from "./ir.js";

/** Names and labels come from the compiler and never from a user. All the same, none may end a comment or a line. */
export const sanitize = (text: string): string => text.replace(/[^\w .:]/g, "_");

const showShape = (shape: Shape): string => `[${shape.join(", ")}]`;

export class SymbolTable {
  private readonly buffers: ReadonlyMap<string, Buffer>;
  private readonly shapes: ReadonlyMap<string, Shape>;
  /** The addresses of the buffers that code has used so far. */
  private readonly addresses = new Map<string, Index>();
  private readonly arena = new Map<string, NamedConstant>();
  private readonly workspaces = new Map<string, NamedConstant>();

  constructor(executable: Executable) {
    this.buffers = new Map(executable.buffers.map((buffer) => [buffer.name, buffer]));
    this.shapes = inferBufferShapes(executable);
  }

  private shapeOf(buffer: string): Shape {
    return this.shapes.get(buffer) ?? bug("a kernel names an unknown buffer");
  }

  /** The shape at the end keeps an identifier apart from C's own words and macros. */
  private identifierFor(label: string, shape: Shape): string {
    const words = label.toUpperCase().match(/[A-Z0-9]+/g) ?? [];
    const stem = (/^[A-Z]/.test(words[0] ?? "") ? words : ["BUFFER", ...words]).join("_");
    let name = `${stem}_${shape.join("x")}`;
    for (let i = 2; this.arena.has(name) || this.workspaces.has(name); i++) name = `${stem}_v${i}_${shape.join("x")}`;
    return name;
  }

  /** A buffer's name and shape, for a comment. */
  describe(buffer: string): string {
    return `${sanitize(buffer)} ${showShape(this.shapeOf(buffer))}`;
  }

  addressOf(buffer: string): Index {
    const known = this.addresses.get(buffer);
    if (known !== undefined) return known;
    const { offset, panels } = this.buffers.get(buffer) ?? bug("a kernel names an unknown buffer");
    if (typeof offset !== "number") return pointerIn(offset);
    const name = this.identifierFor(buffer, this.shapeOf(buffer));
    const comment = this.describe(buffer) + (panels ? `, in panels of ${PANEL} columns` : "");
    const symbol = { name, value: offset, comment };
    this.arena.set(name, symbol);
    this.addresses.set(buffer, named(symbol));
    return named(symbol);
  }

  /** Names the offset of a matrix that a kernel's schedule needs, and the plan does not have. */
  defineWorkspace(label: string, shape: Shape, value: number, where: string): Index {
    const name = this.identifierFor(label, shape);
    const symbol = { name, value, comment: `${label} ${showShape(shape)}, ${where}` };
    this.workspaces.set(name, symbol);
    return named(symbol);
  }

  list(): NamedConstant[] {
    return [
      ...[...this.arena.values()].sort((a, b) => a.value - b.value),
      ...this.workspaces.values(),
      ...SLOT_SYMBOLS,
    ];
  }
}
