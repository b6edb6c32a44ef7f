// The terms in which vocabulary.ts declares the language. The schema, the messages, the defaults and the
// TypeScript type of a spec all come from those declarations.
import type { FunctionCall, Functions } from "./functions.js";

export interface NumberRange {
  readonly whole?: boolean;
  readonly min?: number;
  readonly max?: number;
  readonly above?: number;
  readonly below?: number;
}

export interface Field<T = unknown> {
  readonly type: Typed<T>;
  readonly doc: string;
  readonly required?: boolean;
  /** The default, in the form that a spec writes it. */
  readonly fallback?: string | number | boolean;
}

export type Fields = Readonly<Record<string, Field>>;

export interface Callable<F extends Fields = Fields> {
  readonly doc: string;
  /** The first parameter may be given without its name. */
  readonly parameters: F;
}

export type Callables = Readonly<Record<string, Callable>>;

export type Type =
  | { readonly kind: "number"; readonly range: NumberRange; readonly words: readonly string[] }
  | { readonly kind: "boolean" }
  /** A number is taken as it is spelled, for columns with names like 2024. */
  | { readonly kind: "text"; readonly noun: string }
  | { readonly kind: "word"; readonly noun: string; readonly words: readonly string[] }
  | {
      readonly kind: "list";
      readonly item: Type;
      readonly min: number;
      readonly max: number;
      readonly noun: string;
      /** The type of a single value that may stand in the list's place. */
      readonly or?: Type;
      /** Set on a type that contains itself: its name in the JSON Schema. */
      readonly id?: string;
    }
  /** An activation or a loss: one of `words` or `calls`, or a function of the spec that has this many `inputs`. */
  | {
      readonly kind: "function";
      readonly noun: string;
      readonly words: readonly string[];
      readonly calls: Callables;
      readonly inputs: number;
    }
  /** The spec's own functions. */
  | { readonly kind: "functions" }
  /** With `orPath`, any string is a file's path and not the name of a call. */
  | { readonly kind: "call"; readonly noun: string; readonly calls: Callables; readonly orPath?: boolean }
  | { readonly kind: "record"; readonly fields: Fields };

/** `value` is never set: it carries the TypeScript type that reading gives. */
export type Typed<T> = Type & { readonly value?: T };

export type Values<F extends Fields> = {
  readonly [K in keyof F]: F[K] extends Field<infer T> ? T : never;
};

export type CallValue<C extends Callables> = {
  [K in keyof C]: { readonly kind: K } & Values<C[K]["parameters"]>;
}[keyof C];

export const number = (range: NumberRange = {}): Typed<number> => ({ kind: "number", range, words: [] });

export const whole = (min: number, max: number): Typed<number> => number({ whole: true, min, max });

export function numberOr<const W extends string>(range: NumberRange, words: readonly W[]): Typed<number | W> {
  return { kind: "number", range, words };
}

export const boolean: Typed<boolean> = { kind: "boolean" };

export const text = (noun: string): Typed<string> => ({ kind: "text", noun });

export function word<const W extends string>(noun: string, words: readonly W[]): Typed<W> {
  return { kind: "word", noun, words };
}

export function list<T>(noun: string, item: Typed<T>, min: number, max: number): Typed<readonly T[]> {
  return { kind: "list", noun, item, min, max };
}

export function listOr<T, U>(
  or: Typed<U>,
  noun: string,
  item: Typed<T>,
  min: number,
  max: number,
): Typed<U | readonly T[]> {
  return { kind: "list", noun, item, min, max, or };
}

export function functionOf<const W extends string>(
  noun: string,
  inputs: number,
  words: readonly W[],
  calls: Callables = {},
): Typed<W | FunctionCall> {
  return { kind: "function", noun, inputs, words, calls };
}

export const functions: Typed<Functions> = { kind: "functions" };

export function call<C extends Callables>(noun: string, calls: C): Typed<CallValue<C>> {
  return { kind: "call", noun, calls };
}

export function pathOr<C extends Callables>(noun: string, calls: C): Typed<string | CallValue<C>> {
  return { kind: "call", noun, calls, orPath: true };
}

export const record = <F extends Fields>(fields: F): Typed<Values<F>> => ({ kind: "record", fields });

export const required = <T>(type: Typed<T>, doc: string): Field<T> => ({ type, doc, required: true });

export const optional = <T>(type: Typed<T>, doc: string): Field<T | undefined> => ({ type, doc });

export function defaulted<T>(type: Typed<T>, fallback: string | number | boolean, doc: string): Field<T> {
  return { type, doc, fallback };
}

/** A section may be left out: its settings then take their defaults. */
export const section = <F extends Fields>(doc: string, fields: F): Field<Values<F>> => ({ type: record(fields), doc });

export const callable = <F extends Fields>(doc: string, parameters: F): Callable<F> => ({ doc, parameters });

export const keysOf = <T extends object>(table: T): (keyof T & string)[] => Object.keys(table) as (keyof T & string)[];

/** Looks up a name that a user typed, which may be `constructor`. */
export function lookUp<T>(table: Readonly<Record<string, T>>, name: string): T | undefined {
  return Object.hasOwn(table, name) ? table[name] : undefined;
}

export const needsArguments = ({ parameters }: Callable): boolean => Object.values(parameters).some((p) => p.required);

/** The built-in words and calls that a value of this type can be. */
export const namesOf = (type: Type): string[] => [
  ...("words" in type ? type.words : []),
  ...("calls" in type ? Object.keys(type.calls) : []),
];
