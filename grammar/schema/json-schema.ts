// Generates the JSON Schemas of a spec, as it is written and once it is expanded, from the declarations in vocabulary.ts.
import type { Json } from "../syntax/tree.js";
import { needsArguments, number, type Callable, type Callables, type Fields, type Type } from "./declare.js";
import { MAX_ARGUMENTS, MAX_CHOICE_VALUES, MAX_DEFINITIONS, MAX_VARIANTS } from "./limits.js";
import { LAYERS, SECTIONS } from "./vocabulary.js";
import {
  CHOICE,
  DEFINITIONS,
  EACH,
  LAYER_LIST,
  RANGE,
  SHARED_SETTINGS,
  STATEMENTS,
  whyUnsearchable,
  wiringOf,
  type DefinitionKind,
} from "./written.js";

type Schema = { [keyword: string]: Json };

// The schema that `check` uses tells alternatives apart by if/then/else and never by anyOf, so each error has one cause.
const byType = (type: string, then: Schema, otherwise: Schema): Schema => ({ if: { type }, then, else: otherwise });

function defined(keywords: Record<string, Json | undefined>): Schema {
  return Object.fromEntries(Object.entries(keywords).filter((pair): pair is [string, Json] => pair[1] !== undefined));
}

/** What a value may be, beside what its type declares. */
interface Dialect {
  /** The name of its list of layers among the schema's `definitions`. */
  readonly id: string;
  /** As a spec is written, with `repeat`. Otherwise as expansion leaves it. */
  readonly isWritten?: boolean;
  readonly hasArithmetic?: boolean;
  readonly hasFunctions?: boolean;
  readonly hasBlocks?: boolean;
  /** Inside a block, where any word may be an argument. */
  readonly hasArguments?: boolean;
  readonly hasEach?: boolean;
  /** With `choice` and `range`. */
  readonly hasSearch?: boolean;
}

const EXPANDED: Dialect = { id: "layers" };
const PLAIN: Dialect = { id: "layers", isWritten: true, hasArithmetic: true, hasSearch: true };
const WITH_FUNCTIONS: Dialect = { ...PLAIN, id: "layersWithFunctions", hasFunctions: true };
const WITH_BLOCKS: Dialect = { ...WITH_FUNCTIONS, id: "layersWithBlocks", hasBlocks: true };
const IN_BLOCKS: Dialect = { ...WITH_BLOCKS, id: "layersInBlocks", hasArguments: true };

/** Numbers and operators, or an operator beside a hole. A lone number in quotes is text, and is refused. */
const ARITHMETIC: Schema = {
  type: "string",
  pattern: [
    "^(?![-+]?[\\d.]+$)[-+*/^()\\d.eE\\s]*[\\d.)]\\s*$",
    `[-+*/^(]\\s*(${CHOICE.name}|${RANGE.name})\\s*\\(`,
    `^(${CHOICE.name}|${RANGE.name})\\s*\\(.*\\)\\s*[-+*/^]`,
  ].join("|"),
};

const ONE_KEY: Schema = { type: "object", minProperties: 1, maxProperties: 1 };

function holeSchemas(): Schema {
  const oneOf = (properties: Schema): Schema => ({ ...ONE_KEY, properties, additionalProperties: false });
  const each = { description: EACH.doc, type: "array", minItems: 2, maxItems: MAX_VARIANTS };
  const choice = { description: CHOICE.doc, type: "array", minItems: 1, maxItems: MAX_CHOICE_VALUES };
  const named = recordSchema(RANGE.parameters, { ...PLAIN, hasSearch: false });
  const items = {
    if: { type: "object" },
    then: oneOf(named.properties as Schema),
    else: { anyOf: [{ type: ["number", "boolean"] }, ARITHMETIC] },
  };
  const range = {
    description: RANGE.doc,
    ...byType("array", { type: "array", items, minItems: 2, maxItems: 3 }, named),
  };
  return {
    [EACH.name]: oneOf({ [EACH.name]: each }),
    search: oneOf({ [CHOICE.name]: choice, [RANGE.name]: range }),
    hole: { anyOf: [{ $ref: `#/definitions/${EACH.name}` }, { $ref: "#/definitions/search" }] },
  };
}

/** The values of a hole are left to `check`: a copy of each schema for them would double the size at every level. */
function orHole(schema: Schema, { hasEach, hasSearch }: Pick<Dialect, "hasEach" | "hasSearch">): Schema {
  const name = hasEach && hasSearch ? "hole" : hasEach ? EACH.name : hasSearch && "search";
  return name ? { if: { $ref: `#/definitions/${name}` }, else: schema } : schema;
}

function recordSchema(fields: Fields, dialect: Dialect): Schema {
  const [section = ""] =
    Object.entries(SECTIONS).find(([, { type }]) => "fields" in type && type.fields === fields) ?? [];
  const dialectOf = (key: string): Dialect => ({
    ...dialect,
    hasEach: dialect.hasEach && !SHARED_SETTINGS.includes(key),
    hasSearch: dialect.hasSearch && !(fields === SECTIONS ? whyUnsearchable(key) : whyUnsearchable(section, key)),
  });
  const required = Object.keys(fields).filter((key) => fields[key].required);
  const properties = Object.entries(fields).map(([key, { type, doc, fallback }]): [string, Schema] => [
    key,
    defined({
      description: doc,
      default: fallback,
      ...typeSchema(type, dialectOf(key)),
    }),
  ]);
  return defined({
    // YAML reads a key with nothing under it as null.
    type: required.length > 0 ? "object" : ["object", "null"],
    properties: Object.fromEntries(properties),
    required: required.length > 0 ? required : undefined,
    additionalProperties: false,
  });
}

function argumentsSchema(callable: Callable, dialect: Dialect): Schema {
  const [first, ...others] = Object.values(callable.parameters);
  const named = recordSchema(callable.parameters, dialect);
  if (!first || others.some((other) => other.required)) return named;
  const isNamed = { type: needsArguments(callable) ? "object" : ["object", "null"] };
  return orHole({ if: isNamed, then: named, else: ownSchema(first.type, dialect) }, dialect);
}

/** A name, or a map from a name to its arguments. If `others` is given, any other name may have such arguments. */
function callSchema(calls: Callables, words: readonly string[], dialect: Dialect, others?: Schema): Schema {
  const entries = Object.entries(calls);
  const bare = [...words, ...entries.filter(([, callable]) => !needsArguments(callable)).map(([name]) => name)];
  const properties = entries.map(
    ([name, c]) => [name, { description: c.doc, ...argumentsSchema(c, dialect) }] as const,
  );
  return byType("string", others ? { examples: bare } : { enum: bare }, {
    ...ONE_KEY,
    properties: Object.fromEntries(properties),
    additionalProperties: others ?? false,
  });
}

function layersSchema(outer: Dialect): Schema {
  const dialect = { ...outer, hasEach: outer.isWritten };
  const items = callSchema(dialect.isWritten ? STATEMENTS : LAYERS, [], dialect, dialect.hasBlocks ? {} : undefined);
  // Expansion counts the layers. The list of a repeat or a block may be empty, and a container's may not.
  if (!dialect.isWritten) return { type: "array", items };
  const containers = `^(${Object.keys(LAYERS).filter(wiringOf).join("|")})$`;
  const empty = {
    type: "object",
    propertyNames: { pattern: containers },
    additionalProperties: { enum: [[], { layers: [] }] },
  };
  return orHole({ type: "array", items: orHole({ ...items, not: empty }, dialect) }, dialect);
}

function numberSchema({ range, words }: Extract<Type, { kind: "number" }>, dialect: Dialect): Schema {
  const { whole, min, max, above, below } = range;
  const bounds = { minimum: min, maximum: max, exclusiveMinimum: above, exclusiveMaximum: below };
  const numeric = defined({ type: whole ? "integer" : "number", ...bounds });
  const named: Schema = { enum: [...words] };
  if (!dialect.hasArithmetic) return words.length > 0 ? byType("string", named, numeric) : numeric;
  return byType("string", words.length > 0 ? { anyOf: [named, ARITHMETIC] } : ARITHMETIC, numeric);
}

function functionSchema({ words, calls }: Extract<Type, { kind: "function" }>, outer: Dialect): Schema {
  const dialect = { ...outer, hasArithmetic: outer.isWritten };
  if (!dialect.hasFunctions) return callSchema(calls, words, dialect);
  // A function may hide a built-in loss, so the arguments of no name are known.
  const constant = typeSchema(number(), dialect);
  const constants = {
    if: { type: ["object", "null"] },
    then: { type: ["object", "null"], additionalProperties: constant },
    else: constant,
  };
  return callSchema({}, [...words, ...Object.keys(calls)], dialect, orHole(constants, dialect));
}

function declaredSchema(type: Type, dialect: Dialect): Schema {
  switch (type.kind) {
    case "number":
      return numberSchema(type, dialect);
    case "boolean":
      return { type: "boolean" };
    case "text":
      return { type: ["string", "number"], minLength: 1 };
    case "word":
      return { enum: [...type.words] };
    case "function":
      return functionSchema(type, dialect);
    case "functions":
      return dialect.isWritten ? definitionsSchema("function", { type: ["string", "number"] }) : {};
    case "list": {
      if (type.id) return { $ref: `#/definitions/${dialect.id}` };
      const list = { type: "array", items: typeSchema(type.item, dialect), minItems: type.min, maxItems: type.max };
      return type.or ? byType("array", list, declaredSchema(type.or, dialect)) : list;
    }
    case "record":
      return recordSchema(type.fields, dialect);
    case "call": {
      const schema = callSchema(type.calls, [], dialect);
      return type.orPath ? { ...schema, then: { type: "string", minLength: 1 } } : schema;
    }
  }
}

function ownSchema(type: Type, dialect: Dialect): Schema {
  if (!dialect.hasArguments || type === LAYER_LIST) return declaredSchema(type, dialect);
  return { if: { type: "string" }, else: declaredSchema(type, { ...dialect, hasArithmetic: false }) };
}

/** A list of layers has its holes in the schema's `definitions`, and a section has none. */
const typeSchema = (type: Type, dialect: Dialect): Schema =>
  type === LAYER_LIST || type.kind === "record" ? ownSchema(type, dialect) : orHole(ownSchema(type, dialect), dialect);

function definitionsSchema(kind: DefinitionKind, bodySchema: Schema): Schema {
  const { doc, body, argumentsDoc, bodyDoc } = DEFINITIONS[kind];
  const fallback = kind === "function" ? typeSchema(number(), PLAIN) : {};
  const argument = { if: { type: "string" }, else: { ...ONE_KEY, additionalProperties: fallback } };
  return {
    description: doc,
    type: ["object", "null"],
    maxProperties: MAX_DEFINITIONS,
    additionalProperties: {
      type: "object",
      properties: {
        arguments: { description: argumentsDoc, type: ["array", "null"], items: argument, maxItems: MAX_ARGUMENTS },
        [body]: { description: bodyDoc, ...bodySchema },
      },
      required: [body],
      additionalProperties: false,
    },
  };
}

function rootSchema(properties: Schema, dialects: readonly Dialect[], others: Schema = {}): Schema {
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "mlspec",
    type: "object",
    properties,
    required: ["network"],
    additionalProperties: false,
    definitions: { ...Object.fromEntries(dialects.map((dialect) => [dialect.id, layersSchema(dialect)])), ...others },
  };
}

const sectionSchemas = (dialect: Dialect): Schema => ({
  ...(recordSchema(SECTIONS, { ...dialect, hasEach: false }).properties as Schema),
  network: { description: SECTIONS.network.doc, ...orHole({ type: "array", minItems: 1 }, dialect) },
  train: { description: SECTIONS.train.doc, ...typeSchema(SECTIONS.train.type, dialect) },
});

const networkIn = (dialect: Dialect): Schema => ({ network: typeSchema(LAYER_LIST, dialect) });

const having = (properties: Schema): Schema => ({ type: "object", properties });

/** The schema that `check` validates with, once blocks, repeats and arithmetic are gone. */
export function expandedSchema(): Schema {
  return { ...rootSchema(sectionSchemas(EXPANDED), [EXPANDED]), allOf: [having(networkIn(EXPANDED))] };
}

/**
 * The JSON Schema of a spec as it is written or stored. mlspec.schema.json is this, written out. A schema cannot look
 * up the names that a spec defines, so it allows unknown names only in a spec that has `functions` or `blocks`.
 */
export function specSchema(): Schema {
  const sections = {
    ...sectionSchemas({ ...WITH_FUNCTIONS, hasArithmetic: false, hasEach: true }),
    blocks: definitionsSchema("block", orHole({ type: "array" }, { hasEach: true, hasSearch: true })),
  };
  const has = (key: string): Schema => ({ type: "object", required: [key] });
  const inBlocks = {
    type: ["object", "null"],
    additionalProperties: having({ layers: typeSchema(LAYER_LIST, IN_BLOCKS) }),
  };
  const { type: train } = SECTIONS.train;
  const builtInLoss: Schema = train.kind === "record" ? { loss: typeSchema(train.fields.loss.type, PLAIN) } : {};
  const allOf: Schema[] = [
    {
      if: has("blocks"),
      // A block that hides a built-in layer has arguments of its own.
      then: {
        if: having({ blocks: { type: "object", propertyNames: { not: { enum: Object.keys(LAYERS) } } } }),
        then: having({ ...networkIn(WITH_BLOCKS), blocks: inBlocks }),
      },
      else: { if: has("functions"), then: having(networkIn(WITH_FUNCTIONS)), else: having(networkIn(PLAIN)) },
    },
    { if: has("functions"), else: having({ train: { type: ["object", "null"], properties: builtInLoss } }) },
  ];
  return {
    ...rootSchema(sections, [PLAIN, WITH_FUNCTIONS, WITH_BLOCKS, IN_BLOCKS], holeSchemas()),
    allOf,
  };
}
