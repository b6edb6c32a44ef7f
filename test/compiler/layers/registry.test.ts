// A layer is its declaration, its file and its line in the registry. Other code asks for a property, never for a kind.
import { existsSync } from "node:fs";
import { relative, resolve } from "node:path";
import ts from "typescript";
import { expect, it } from "vitest";
import { LAYERS } from "../../../grammar/schema/vocabulary.js";

const KINDS = Object.keys(LAYERS);
const ALLOWED = ["grammar/schema/vocabulary.ts", "compiler/layers/registry.ts"];
const EQUALITY = [ts.SyntaxKind.EqualsEqualsEqualsToken, ts.SyntaxKind.ExclamationEqualsEqualsToken];

const isKindName = (node) => ts.isStringLiteralLike(node) && KINDS.includes(node.text);
const mentionsKind = (node) => /kind$/i.test(node.getText());

/** The expression that `node` compares with a layer's name, or looks up in a list or a table. */
function findSubject(node) {
  if (ts.isBinaryExpression(node) && EQUALITY.includes(node.operatorToken.kind))
    return isKindName(node.right) ? node.left : isKindName(node.left) ? node.right : undefined;
  if (ts.isCaseClause(node) && isKindName(node.expression)) return node.parent.parent.expression;
  if (ts.isElementAccessExpression(node) && mentionsKind(node.argumentExpression)) return node.argumentExpression;
  if (ts.isCallExpression(node) && /\.(includes|has|get|indexOf|test)$/.test(node.expression.getText()))
    return node.arguments.find(mentionsKind);
  return undefined;
}

/** Each place that tests a layer's kind, as `file:line`. It goes by types, since vectors have a kind "dense" too. */
function findKindTests() {
  const { config } = ts.readConfigFile("tsconfig.json", ts.sys.readFile);
  const { fileNames, options } = ts.parseJsonConfigFileContent(config, ts.sys, resolve("."));
  const program = ts.createProgram(fileNames, options);
  const checker = program.getTypeChecker();
  const isLayerKind = (node) => {
    const type = checker.getNonNullableType(checker.getTypeAtLocation(node));
    return (type.isUnion() ? type.types : [type]).every((each) => KINDS.includes(each.value));
  };
  const places = [];
  for (const name of fileNames) {
    const file = program.getSourceFile(name);
    const visit = (node) => {
      const subject = findSubject(node);
      if (subject && isLayerKind(subject)) {
        const { line } = file.getLineAndCharacterOfPosition(node.getStart());
        places.push(`${relative(".", name).replaceAll("\\", "/")}:${line + 1}`);
      }
      ts.forEachChild(node, visit);
    };
    visit(file);
  }
  return places;
}

it("only the vocabulary and the registry test a layer's kind", () => {
  const places = findKindTests();
  const fileOf = (place) => place.split(":")[0];
  // The search works: it finds the tests that are allowed.
  expect(places.map(fileOf)).toEqual(expect.arrayContaining(ALLOWED));
  expect(places.filter((place) => !ALLOWED.includes(fileOf(place)))).toEqual([]);
});

const onlyWires = ({ traits }) => traits.isIdentity || traits.wiring === "sequence";

it.each(KINDS.filter((kind) => !onlyWires(LAYERS[kind])))("%s has a file of its name", (kind) => {
  expect(existsSync(`compiler/layers/${kind}.ts`)).toBe(true);
});
