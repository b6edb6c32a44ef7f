// The functions that a spec defines, as the compiler gets them: parsed, checked, and without their places.

export type Comparison = "<" | "<=" | ">" | ">=" | "==" | "!=";

export type Expression =
  | { readonly op: "number"; readonly value: number }
  /** One of the function's inputs or constants. */
  | { readonly op: "name"; readonly name: string }
  | { readonly op: "negate"; readonly arg: Expression }
  | { readonly op: "+" | "-" | "*" | "/" | "^"; readonly left: Expression; readonly right: Expression }
  | {
      readonly op: "if";
      readonly comparison: Comparison;
      readonly left: Expression;
      readonly right: Expression;
      readonly then: Expression;
      readonly otherwise: Expression;
    }
  /**
   * Calls the spec's function of this name, else one of MATHS, else an activation. Unnamed arguments fill the inputs
   * and then the constants, in order.
   */
  | {
      readonly op: "call";
      readonly name: string;
      readonly args: readonly Expression[];
      readonly named: readonly (readonly [name: string, value: Expression])[];
    };

/** The built-in functions of expressions beside the activations, with their number of arguments. */
export const MATHS = { exp: 1, log: 1, sqrt: 1, abs: 1, min: 2, max: 2, sin: 1, cos: 1 } as const;

export interface FunctionDefinition {
  /** The arguments without a default. */
  readonly inputs: readonly string[];
  /** The other arguments, in order, with their defaults. */
  readonly constants: Readonly<Record<string, number>>;
  readonly body: Expression;
}

/** By name. Look a name up with `lookUp`, since a user may call a function `constructor`. */
export type Functions = Readonly<Record<string, FunctionDefinition>>;

/** A use of the spec's function of this name, else of a built-in loss that has settings. */
export interface FunctionCall {
  readonly name: string;
  /** Every constant, with the defaults filled in. */
  readonly constants: Readonly<Record<string, number>>;
}

/** Whether the use names one of the spec's functions, which hide the built-ins of their names. */
export const isDefinedCall = (use: string | FunctionCall | undefined, functions: Functions = {}): boolean =>
  typeof use === "object" && Object.hasOwn(functions, use.name);

export const nameOf = (use: string | FunctionCall): string => (typeof use === "string" ? use : use.name);

/** As the DSL spells it, such as `huber(delta: 1)`. */
export function showCall(use: string | FunctionCall): string {
  const constants = typeof use === "string" ? [] : Object.entries(use.constants);
  const list = constants.map(([name, value]) => `${name}: ${value}`).join(", ");
  return list ? `${nameOf(use)}(${list})` : nameOf(use);
}
