// What programs are written against. A change to either snapshot may add, and must not remove or alter.
import ts from "typescript";
import { expect, it } from "vitest";
import { output } from "./support/files.js";

it("the command line's flags are as they were, and each command has an example", async () => {
  const commands = [...output(["--help"]).matchAll(/^ {2}(\w+) \[options\]/gm)].map(([, name]) => name);
  const pages = commands.map((name) => output([name, "--help"]));
  pages.forEach((page, i) => expect(page).toContain(`Example:\n  mlspec ${commands[i]}`));
  await expect(pages.join("\n")).toMatchFileSnapshot("__snapshots__/flags.txt");
});

it("the library's types are as they were", async () => {
  const { options } = ts.convertCompilerOptionsFromJson(
    ts.readConfigFile("tsconfig.json", ts.sys.readFile).config.compilerOptions,
    ".",
  );
  const program = ts.createProgram(["api/index.ts"], options);
  const checker = program.getTypeChecker();
  const flags = ts.TypeFormatFlags.NoTruncation | ts.TypeFormatFlags.UseAliasDefinedOutsideCurrentScope;
  const isPublic = (member) =>
    member.declarations?.every(
      (node) =>
        !node.getSourceFile().fileName.includes("node_modules") &&
        !(ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private),
    ) && !member.getJsDocTags().some(({ name }) => name === "internal");
  const shown = checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile("api/index.ts")))
    .map((exported) => {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      const type =
        symbol.flags & ts.SymbolFlags.Type ? checker.getDeclaredTypeOfSymbol(symbol) : checker.getTypeOfSymbol(symbol);
      const members = type.isUnion() ? [] : checker.getPropertiesOfType(type).filter(isPublic);
      if (members.length === 0)
        return `${exported.name}: ${checker.typeToString(type, undefined, flags | ts.TypeFormatFlags.InTypeAlias)}`;
      // The spec's own keys are held by its JSON Schema.
      const typeOf = (member) =>
        exported.name === "Spec"
          ? "..."
          : checker
              .typeToString(checker.getTypeOfSymbol(member), undefined, flags)
              .replace(/Values<\{ model:.*/, "Spec");
      return [
        exported.name,
        ...members
          .map((member) => `  ${member.name}${member.flags & ts.SymbolFlags.Optional ? "?" : ""}: ${typeOf(member)}`)
          .sort(),
      ].join("\n");
    });
  await expect(`${shown.sort().join("\n")}\n`).toMatchFileSnapshot("__snapshots__/api.txt");
});
