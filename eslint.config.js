import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import { builtinModules } from "node:module";
import ts from "typescript-eslint";

const stages = ["grammar", "compiler", "runtime", "cli"];
const pure = ["grammar", "compiler"];

/** Imports point one way, cli -> runtime -> compiler -> grammar, and the first two stages do no I/O. */
function oneWay(stage, index) {
  const above = [...stages.slice(index + 1), "test", "bench", "scripts"].join("|");
  const patterns = [{ regex: `^(\\.\\./)+(${above})/`, message: `${stage}/ may import only the stages below it.` }];
  if (pure.includes(stage)) {
    patterns.push({ regex: `^(node:|(${builtinModules.join("|")})$)`, message: `${stage}/ does no I/O.` });
  }
  const dynamic = patterns.map(({ regex, message }) => ({
    selector: `ImportExpression[source.value=/${regex.replaceAll("/", "\\u002F")}/]`,
    message,
  }));
  return {
    files: [`${stage}/**/*.ts`],
    rules: { "no-restricted-imports": ["error", { patterns }], "no-restricted-syntax": ["error", ...dynamic] },
  };
}

export default defineConfig(
  { ignores: ["dist"] },
  js.configs.recommended,
  ts.configs.recommended,
  { rules: { eqeqeq: "error", "@typescript-eslint/no-unused-vars": ["error", { ignoreRestSiblings: true }] } },
  {
    files: [...stages, "bench", "scripts"].map((folder) => `${folder}/**/*.ts`),
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/switch-exhaustiveness-check": ["error", { considerDefaultExhaustiveForUnions: true }],
    },
  },
  { files: ["**/*.cts"], rules: { "@typescript-eslint/no-require-imports": "off" } },
  ...stages.map(oneWay),
  {
    // The library never prints and never ends the process.
    files: [...pure, "runtime"].map((folder) => `${folder}/**/*.ts`),
    rules: {
      "no-console": "error",
      "no-restricted-properties": [
        "error",
        ...["exit", "exitCode", "stdout", "stderr"].map((property) => ({ object: "process", property })),
      ],
    },
  },
);
