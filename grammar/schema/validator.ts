// The build swaps this module for Ajv's generated code, so that no command pays for compiling the schema.
import { Ajv, type ValidateFunction } from "ajv";
import { expandedSchema } from "./json-schema.js";

export const ajv = new Ajv({ allErrors: true, allowUnionTypes: true, code: { source: true, esm: true } });

export const validate: ValidateFunction = ajv.compile(expandedSchema());
