// The editor's TextMate grammar, run as VS Code runs it.
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import oniguruma from "vscode-oniguruma";
import textmate from "vscode-textmate";
import { LAYERS } from "../../grammar/schema/vocabulary.js";
import { holdsLayers } from "../../grammar/schema/written.js";

await oniguruma.loadWASM(readFileSync("node_modules/vscode-oniguruma/release/onig.wasm"));
const grammar = await new textmate.Registry({
  onigLib: Promise.resolve({
    createOnigScanner: oniguruma.createOnigScanner,
    createOnigString: oniguruma.createOnigString,
  }),
  loadGrammar: async () => JSON.parse(readFileSync("editors/vscode/mlspec.tmLanguage.json", "utf8")),
}).loadGrammar("source.mlspec");

/** Each coloured token but `=`, with the start of its scope. */
function colour(text) {
  let state = textmate.INITIAL;
  return text
    .split("\n")
    .flatMap((line) => {
      const { tokens, ruleStack } = grammar.tokenizeLine(line, state);
      state = ruleStack;
      return tokens
        .filter(({ scopes }) => scopes.length > 1)
        .map(
          ({ startIndex, endIndex, scopes }) =>
            `${line.slice(startIndex, endIndex)} ${scopes[1].split(".", 2).join(".")}`,
        );
    })
    .filter((each) => !each.startsWith("= "));
}

it("tells the parts of a line apart", () => {
  expect(colour('train { loss = f32; x = adam(rate: 1e-3, "a#b", true) } # c')).toEqual([
    ...[
      "train keyword.other",
      "loss variable.other",
      "f32 string.unquoted",
      "x variable.other",
      "adam support.function",
    ],
    ...[
      "rate variable.parameter",
      "1e-3 constant.numeric",
      '"a#b" string.quoted',
      "true constant.language",
      "# c comment.line",
    ],
  ]);
});

it("reads `-` as minus in a function, and as part of a word after it", () => {
  expect(colour("function f(x, k: 1e-3) = if(x>=k, x-k, exp(x)-1); data { label = x-k }")).toEqual([
    ...[
      "function storage.type",
      "f entity.name",
      "x variable.parameter",
      "k variable.parameter",
      "1e-3 constant.numeric",
    ],
    ...["if keyword.control", "x variable.parameter", ">= keyword.operator", "k variable.parameter"],
    ...["x variable.parameter", "- keyword.operator", "k variable.parameter"],
    ...["exp support.function", "x variable.parameter", "- keyword.operator", "1 constant.numeric"],
    ...["data keyword.other", "label variable.other", "x-k string.unquoted"],
  ]);
});

it.each([
  "function f(a, b) = max(1,\n  a-b)",
  "function f(a, b) = 1 + # more\n\n  a-b",
  "function f(a, b) =\n  a-b",
  "function f(a, b) = 1\n  + a-b",
  "function g(x) = max(x,\nfunction f(a, b) = a-b",
])("follows the expression in %j to its end", (text) => {
  expect(colour(`${text}\nmodel a-b`).slice(-5)).toEqual([
    ...["a variable.parameter", "- keyword.operator", "b variable.parameter"],
    ...["model keyword.other", "a-b string.unquoted"],
  ]);
});

it.each(["max(x,", "x +"])("ends the half-typed expression %j at the next section", (text) => {
  expect(colour(`function f(x) = ${text}\nnetwork { flatten }`).slice(-2)).toEqual([
    "network keyword.other",
    "flatten string.unquoted",
  ]);
});

it("colours blocks, repeats and nested containers", () => {
  expect(colour("block my-stage(w) {\n  repeat(2) { residual { dense(w / 2) } }\n}\nblock b {}")).toEqual([
    ...[
      "block storage.type",
      "my-stage entity.name",
      "w string.unquoted",
      "repeat keyword.control",
      "2 constant.numeric",
    ],
    ...[
      "residual keyword.control",
      "dense support.function",
      "w string.unquoted",
      "/ keyword.operator",
      "2 constant.numeric",
    ],
    ...["block storage.type", "b entity.name"],
  ]);
  for (const name of Object.keys(LAYERS).filter(holdsLayers))
    expect(colour(`${name} {`)).toEqual([`${name} keyword.control`]);
});

it("colours `choice` and `range` where they are holes", () => {
  expect(colour("choice([range(1, 2)])").slice(0, 2)).toEqual(["choice keyword.control", "range keyword.control"]);
  expect(colour("choice(); arrange(); range")).toEqual([
    "choice support.function",
    "arrange support.function",
    "range string.unquoted",
  ]);
});

it("colours `each` only before a list", () => {
  expect(colour("dense(each([1, 2]))").slice(0, 2)).toEqual(["dense support.function", "each keyword.control"]);
  expect(colour("each(3); reach([a]); each")).toEqual([
    ...["each support.function", "3 constant.numeric", "reach support.function"],
    ...["a string.unquoted", "each string.unquoted"],
  ]);
});

it("leaves the language's words plain where they name columns and settings", () => {
  const names = ["function", "block", "repeat", "add", "residual", "if", "my-concat"];
  const plain = names.map((name) => `${name} string.unquoted`);
  for (const separator of [", ", ",\n  "])
    expect(colour(`columns = [\n${names.join(separator)}\n]`)).toEqual(["columns variable.other", ...plain]);
  expect(colour("label = function\nblock = 64")).toEqual([
    ...["label variable.other", "function string.unquoted", "block variable.other", "64 constant.numeric"],
  ]);
});
