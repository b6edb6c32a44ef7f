import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import { builtinModules } from "node:module";
import ts from "typescript-eslint";
import imports from "./scripts/import-rules.js";

/** In each of these lists, a folder may import only from those before it. */
const STAGES = ["grammar", "compiler", "data", "runtime", "interop", "api", "cli"];
const inside = (stage, ...folders) => folders.map((folder) => `${stage}/${folder}`);
const DIRECTIONS = [
  [...STAGES, "scripts", "bench", "test"],
  inside("grammar", "diagnostics", "syntax", "expand", "check", "format"),
  inside("compiler", "graph", "schedule", "lower", "emit"),
  inside("data", "io", "cells", "formats", "features"),
  inside(
    "runtime",
    "backends",
    "storage",
    "metrics",
    "inference",
    "serving",
    "solvers",
    "weights",
    "members",
    "engines",
    "training",
    "tuning",
  ),
];

const sourcesOf = (folders) => folders.map((folder) => `${folder}/**/*.{ts,cts}`);
const NODE_MODULE = `^(node:|(${builtinModules.join("|")})$)`;
const NO_IO = "The grammar and the compiler do no I/O.";

export default defineConfig(
  { ignores: ["dist"] },
  js.configs.recommended,
  ts.configs.recommended,
  { rules: { eqeqeq: "error", "@typescript-eslint/no-unused-vars": ["error", { ignoreRestSiblings: true }] } },
  {
    files: [...STAGES, "bench", "scripts"].map((folder) => `${folder}/**/*.ts`),
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/switch-exhaustiveness-check": ["error", { considerDefaultExhaustiveForUnions: true }],
    },
  },
  { files: ["**/*.cts"], rules: { "@typescript-eslint/no-require-imports": "off" } },
  {
    files: sourcesOf([...STAGES, "scripts", "bench", "test"]),
    plugins: { imports },
    rules: { "imports/direction": ["error", ...DIRECTIONS], "imports/no-cycle": "error" },
  },
  {
    files: sourcesOf(["grammar", "compiler"]),
    rules: {
      "no-restricted-imports": ["error", { patterns: [{ regex: NODE_MODULE, message: NO_IO }] }],
      "no-restricted-syntax": [
        "error",
        { selector: `ImportExpression[source.value=/${NODE_MODULE.replaceAll("/", "\\u002F")}/]`, message: NO_IO },
      ],
    },
  },
  {
    // The library never prints and never ends the process.
    files: sourcesOf(STAGES.filter((stage) => stage !== "cli")),
    rules: {
      "no-console": "error",
      "no-restricted-properties": [
        "error",
        ...["exit", "exitCode", "stdout", "stderr"].map((property) => ({ object: "process", property })),
      ],
    },
  },
);
