// The manual against the code.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { parse } from "../api/index.js";
import { describeType } from "../grammar/schema/describe.js";
import { CODES } from "../grammar/diagnostics/diagnostic.js";
import { ACTIVATIONS } from "../grammar/schema/activations.js";
import { MATHS } from "../grammar/schema/functions.js";
import { LAYERS, ONLY_WITH, SECTIONS } from "../grammar/schema/vocabulary.js";
import { MAX_CHOICE_VALUES, MAX_SEARCH_DIMENSIONS, MAX_VARIANTS } from "../grammar/schema/limits.js";
import {
  CHOICE,
  DEFINITIONS,
  EACH,
  LEFT_OUT,
  RANGE,
  SHARED_SETTINGS,
  STATEMENTS,
  UNSEARCHABLE,
} from "../grammar/schema/written.js";
import { file, output } from "./support/files.js";
import { clone, commandsIn } from "./support/manual.js";

const read = (path) => readFileSync(path, "utf8");
const PAGES = [
  "README.md",
  "CONTRIBUTING.md",
  ...readdirSync("docs")
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];

const table = (header, rows) =>
  [header, header.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
const valueOf = ({ type, required, fallback }) => [
  describeType(type),
  required ? "required" : fallback === undefined ? "" : `\`${fallback}\``,
];

function callsOf(type) {
  if (type.kind === "list") return callsOf(type.item);
  if (Object.keys(type.calls ?? {}).length === 0) return [];
  const rows = Object.entries(type.calls === LAYERS ? STATEMENTS : type.calls).flatMap(
    ([name, { doc, parameters }]) => [
      [`\`${name}\``, "", "", "", doc],
      ...Object.entries(parameters).map(([key, field]) => ["", `\`${key}\``, ...valueOf(field), field.doc]),
    ],
  );
  return [
    `### Each ${type.noun}${type.kind === "function" ? " with arguments" : ""}\n\n${table(["Name", "Argument", "Value", "Default", "Meaning"], rows)}`,
  ];
}

function definitionsOf(kind, example) {
  const { section, doc, body, argumentsDoc, bodyDoc } = DEFINITIONS[kind];
  return [
    `## ${section}`,
    `${doc} The DSL writes each at the top level, as \`${example}\`. YAML writes each under its name, with these keys.`,
    table(
      ["Key", "Meaning"],
      [
        ["`arguments`", argumentsDoc],
        [`\`${body}\``, bodyDoc],
      ],
    ),
  ];
}

function sectionOf([name, { doc, type }]) {
  if (type.kind === "functions") {
    const maths = Object.keys(MATHS)
      .map((each) => `\`${each}\``)
      .join(", ");
    return [
      ...definitionsOf("function", "function swish(x, beta: 1) = x * sigmoid(beta * x)"),
      `An expression has numbers, the arguments, \`+ - * / ^\`, parentheses, \`if(a > b, then, otherwise)\` with any of \`< <= > >= == !=\`, and calls of ${maths}, any activation but \`softmax\`, and other functions.`,
      ...definitionsOf("block", "block stage(width, drop: 0.1) { ... }"),
    ];
  }
  const only = (key) =>
    ONLY_WITH.flatMap(([section, other, users]) =>
      section === name && other === key ? ` Only with ${users.join(", ")}.` : [],
    ).join("");
  const fields = Object.entries(type.fields ?? {});
  const settings =
    fields.length > 0
      ? [
          table(
            ["Setting", "Value", "Default", "Meaning"],
            fields.map(([key, field]) => [`\`${key}\``, ...valueOf(field), field.doc + only(key)]),
          ),
        ]
      : [];
  return [
    `## ${name}`,
    doc,
    ...settings,
    ...new Set([type, ...fields.map(([, field]) => field.type)].flatMap(callsOf)),
  ];
}

it("docs/reference.md is what the declarations say", async () => {
  const activations = table(
    ["Name", "Value"],
    Object.entries(ACTIVATIONS).map(([name, { doc }]) => [`\`${name}\``, doc]),
  );
  const each = [
    `## ${EACH.name}`,
    `${EACH.doc} The DSL writes \`each([a, b])\`, and YAML \`{ each: [a, b] }\`, with 2 to ${MAX_VARIANTS} values.`,
    `It may stand for any value or layer in \`network\`, \`train\` and blocks, except in ${SHARED_SETTINGS.map((key) => `\`${key}\``).join(", ")}. As a setting's value in it, \`${LEFT_OUT}\` leaves the setting out.`,
  ];
  const search = [
    `## ${CHOICE.name} and ${RANGE.name}`,
    table(
      ["DSL", "YAML", "Meaning"],
      [
        ["`choice([a, b])`", "`{ choice: [a, b] }`", CHOICE.doc],
        ["`range(low, high, log: true)`", "`{ range: [low, high, log: true] }`", RANGE.doc],
      ],
    ),
    table(
      ["Argument", "Value", "Default", "Meaning"],
      Object.entries(RANGE.parameters).map(([key, field]) => [`\`${key}\``, ...valueOf(field), field.doc]),
    ),
    `A spec may have ${MAX_SEARCH_DIMENSIONS} of them, and its choices ${MAX_CHOICE_VALUES} values in all. They may stand anywhere but here:`,
    table(
      ["Place", "Why not"],
      Object.entries(UNSEARCHABLE).map(([place, reason]) => [`\`${place}\``, reason]),
    ),
  ];
  const lead =
    "# Every setting\n\nMade from `grammar/schema/vocabulary.ts`; `npx vitest run -u test/docs` writes it again. [The language](language.md) has the syntax.";
  await expect(
    `${[lead, ...Object.entries(SECTIONS).flatMap(sectionOf), ...each, ...search, "## Activations", activations].join("\n\n")}\n`,
  ).toMatchFileSnapshot("../docs/reference.md");
});

it("every spec in the docs is valid", async () => {
  const blocks = PAGES.flatMap((page) => [...read(page).matchAll(/```(mlspec|yaml)\n([^]*?)```/g)]);
  expect(blocks.length).toBeGreaterThan(2);
  for (const [, syntax, text] of blocks) expect((await parse(text, { syntax })).diagnostics).toEqual([]);
});

it("docs/commands.md has every flag and every diagnostic code", () => {
  const commands = [...output(["--help"]).matchAll(/^ {2}(\w+) \[options\]/gm)].map(([, name]) => name);
  const flags = commands.flatMap((name) =>
    [...output([name, "--help"]).matchAll(/^ {2}(?:-\w, )?(--[\w-]+)/gm)].map(([, flag]) => flag),
  );
  expect(commands.length).toBeGreaterThan(5);
  expect(
    [...commands, ...flags, ...Object.values(CODES)].filter((word) => !read("docs/commands.md").includes(word)),
  ).toEqual([]);
});

it("the worked example in docs/architecture.md is what `explain` prints", () => {
  const page = read("docs/architecture.md");
  const spec = file("example.mlspec", /```mlspec\n([^]*?)```/.exec(page)[1]);
  const excerpts = [...page.matchAll(/```\w+ (explain.*)\n([^]*?)```/g)];
  expect(excerpts.map(([, command]) => /--stage (\w+)/.exec(command)?.[1])).toEqual([
    "graph",
    undefined,
    "plan",
    "loops",
    "c",
  ]);
  for (const [, command, text] of excerpts) {
    let rest = output([...command.split(" "), spec]);
    // Each run of lines between two `...` comes whole, and after the run before it.
    for (const lines of text.split("...\n")) {
      expect(rest).toContain(lines);
      rest = rest.slice(rest.indexOf(lines) + lines.length);
    }
  }
});

it("every source path in the docs exists", () => {
  const paths = PAGES.flatMap(
    (page) =>
      read(page).match(/(?<=`)(grammar|compiler|data|runtime|interop|api|cli|scripts|test)\/[\w./-]*(?=`)/g) ?? [],
  );
  expect(paths.length).toBeGreaterThan(20);
  expect(paths.filter((path) => !existsSync(path))).toEqual([]);
});

it("the README lists every page", () => {
  expect(PAGES.slice(1).filter((page) => !read("README.md").includes(`(${page})`))).toEqual([]);
});

it("every link leads to a file, and to a heading in it", () => {
  const links = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\(([^)#]*)#?([^)]*)\)/g)].map(([, path, anchor]) => [
      path ? join(dirname(page), path) : page,
      anchor,
    ]),
  );
  const anchorsOf = (path) =>
    read(path)
      .match(/(?<=^#+ ).*/gm)
      .map((title) => title.toLowerCase().replaceAll(" ", "-"));
  expect(links.filter(([path, anchor]) => !existsSync(path) || (anchor && !anchorsOf(path).includes(anchor)))).toEqual(
    [],
  );
});

it("the README's commands run", () => {
  const cwd = clone();
  // The others install and run these tests.
  const commands = commandsIn("README.md")
    .flatMap((line) => line.split(" && "))
    .filter((command) => !/^npm (ci|test)$/.test(command));
  expect(commands).not.toEqual([]);
  for (const command of commands)
    expect(spawnSync("sh", ["-c", command], { cwd, encoding: "utf8" })).toMatchObject({ status: 0 });
});
