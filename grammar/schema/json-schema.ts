// Generates the JSON Schema of a spec from the declarations in vocabulary.ts.
import type { Json } from "../syntax/tree.js";
import { needsArguments, type Callable, type Fields, type Type } from "./declare.js";
import { SECTIONS, SPEC } from "./vocabulary.js";

type Schema = { [keyword: string]: Json };

// Alternatives are told apart by if/then/else and never by anyOf, so each error has exactly one cause.
const byType = (type: string, then: Schema, otherwise: Schema): Schema => ({ if: { type }, then, else: otherwise });

function defined(keywords: Record<string, Json | undefined>): Schema {
  return Object.fromEntries(Object.entries(keywords).filter((pair): pair is [string, Json] => pair[1] !== undefined));
}

function recordSchema(fields: Fields): Schema {
  const required = Object.keys(fields).filter((key) => fields[key].required);
  const properties = Object.entries(fields).map(([key, { type, doc, fallback }]): [string, Schema] => [
    key,
    defined({ description: doc, default: fallback, ...typeSchema(type) }),
  ]);
  return defined({
    // YAML reads a key with nothing under it as null.
    type: required.length > 0 ? "object" : ["object", "null"],
    properties: Object.fromEntries(properties),
    required: required.length > 0 ? required : undefined,
    additionalProperties: false,
  });
}

function argumentsSchema(callable: Callable): Schema {
  const [first, ...others] = Object.values(callable.parameters);
  const named = recordSchema(callable.parameters);
  if (!first || others.some((other) => other.required)) return named;
  return {
    if: { type: needsArguments(callable) ? "object" : ["object", "null"] },
    then: named,
    else: typeSchema(first.type),
  };
}

function listSchema({ item, min, max }: Extract<Type, { kind: "list" }>): Schema {
  return { type: "array", items: typeSchema(item), minItems: min, maxItems: max };
}

function typeSchema(type: Type): Schema {
  switch (type.kind) {
    case "number": {
      const { whole, min, max, above, below } = type.range;
      const bounds = { minimum: min, maximum: max, exclusiveMinimum: above, exclusiveMaximum: below };
      const numeric = defined({ type: whole ? "integer" : "number", ...bounds });
      return type.words.length > 0 ? byType("string", { enum: [...type.words] }, numeric) : numeric;
    }
    case "boolean":
      return { type: "boolean" };
    case "text":
      return { type: ["string", "number"], minLength: 1 };
    case "word":
      return { enum: [...type.words] };
    case "function":
      return { enum: [...type.words] };
    case "functions":
      return { type: "object" };
    case "list":
      if (type.id) return { $ref: `#/definitions/${type.id}` };
      return type.or ? byType("array", listSchema(type), typeSchema(type.or)) : listSchema(type);
    case "record":
      return recordSchema(type.fields);
    case "call": {
      const calls = Object.entries(type.calls);
      const bare = calls.filter(([, callable]) => !needsArguments(callable)).map(([name]) => name);
      return byType("string", type.orPath ? { type: "string", minLength: 1 } : { enum: bare }, {
        type: "object",
        properties: Object.fromEntries(calls.map(([name, c]) => [name, { description: c.doc, ...argumentsSchema(c) }])),
        additionalProperties: false,
        minProperties: 1,
        maxProperties: 1,
      });
    }
  }
}

/** The JSON Schema of the spec tree. mlspec.schema.json is this, written out. */
export function specSchema(): Schema {
  const { type } = SECTIONS.network;
  const definitions: Schema = type.kind === "list" ? { layers: listSchema(type) } : {};
  return { $schema: "http://json-schema.org/draft-07/schema#", title: "mlspec", ...typeSchema(SPEC), definitions };
}
