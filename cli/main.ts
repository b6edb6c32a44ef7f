// The command line. Each command's code is loaded only when it runs.
import { Command, CommanderError, InvalidArgumentError, Option } from "commander";
import { TARGETS } from "../compiler/schedule/target.js";
import { MlspecError } from "../grammar/diagnostics/diagnostic.js";
import { parseSize } from "../grammar/diagnostics/wording.js";
import { MAX_VARIANTS } from "../grammar/schema/limits.js";
import { MAX_THREADS } from "../grammar/schema/vocabulary.js";
import manifest from "../package.json" with { type: "json" };
import { IMPORTANCE_LIMITS } from "../runtime/inference/importance/limits.js";
import { DEFAULT_TRIALS, MAX_TRIALS } from "../runtime/tuning/result.js";
import { EXIT, printDiagnostics, UsageError } from "./terminal/output.js";

const appendValue = (text: string, earlier: string[] = []): string[] => [...earlier, text];

const keyValueParser =
  (form: string, example: string) =>
  (text: string, earlier?: string[]): string[] => {
    if (/^\s*[\w.-]+\s*=/.test(text)) return appendValue(text, earlier);
    throw new InvalidArgumentError(`Write it as ${form}, as in ${example}.`);
  };

const integerParser =
  (min: number, max: number) =>
  (text: string): number => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };

function parseBodySize(text: string): number {
  if (parseSize(text) > 0 && parseSize(text) <= 1 << 28) return parseSize(text);
  throw new InvalidArgumentError("Give a size such as 1MiB, of at most 256MiB.");
}

function parseQueueSize(text: string): number {
  if (parseSize(text) > 0) return parseSize(text);
  throw new InvalidArgumentError("Give a size such as 64MiB.");
}

/** Gives seconds. A bare number is refused, since it could as well mean minutes. */
function parseDuration(text: string): number {
  const [, hours = 0, minutes = 0, seconds = 0] =
    /^(?:([\d.]+)h)?(?:([\d.]+)m(?:in)?)?(?:([\d.]+)s)?$/.exec(text) ?? [];
  const total = 3600 * Number(hours) + 60 * Number(minutes) + Number(seconds);
  if (total > 0 && Number.isFinite(total)) return total;
  throw new InvalidArgumentError("Give a time above 0 with its unit, such as 90s, 5m, 1h or 1h30m.");
}

/** The options that several commands share. */
const OPTIONS = {
  set: () =>
    new Option("--set <section.key=value>", "change a setting; repeatable, the value in spec syntax").argParser(
      keyValueParser("section.key=value", "train.epochs=5"),
    ),
  data: () => new Option("--data <file>", "the training data, in place of the spec's"),
  backend: () =>
    new Option("--backend <name>", "where the kernels run").choices(["auto", "native", "wasm"]).default("auto"),
  target: () =>
    new Option("--target <name>", "the instruction set; default: the CPU's widest").choices(Object.keys(TARGETS)),
  threads: () => new Option("--threads <n>", "default: the cores available").argParser(integerParser(1, MAX_THREADS)),
  conf: () =>
    new Option("--conf <key=value>", "a setting for spark-submit; repeatable").argParser(
      keyValueParser("key=value", "spark.executor.instances=20"),
    ),
  json: () => new Option("--json", "print the result as JSON"),
};

const program = new Command("mlspec")
  .description("Compiles a short model spec into fused SIMD kernels, and trains and predicts with them.")
  .version(manifest.version)
  .showHelpAfterError("(add --help for usage)")
  .exitOverride();

function command(
  usage: string,
  description: string,
  example: string,
  shared: readonly (keyof typeof OPTIONS)[],
): Command {
  const subcommand = program
    .command(usage)
    .description(description)
    .addHelpText("after", `\nExample:\n  mlspec ${example}`);
  for (const name of shared) subcommand.addOption(OPTIONS[name]());
  return subcommand;
}

/**
 * An action that loads a command's file when the command runs. Commander passes the arguments and then the options,
 * whose types each `run` declares.
 */
const lazily =
  <A extends unknown[]>(load: () => Promise<{ run: (...args: A) => Promise<void> }>) =>
  async (...args: A) =>
    (await load()).run(...args);

command(
  "init <data>",
  "write a first spec that is fitted to some data",
  "init penguins.csv --label species -o penguins.mlspec",
  ["set"],
)
  .option("--label <column>", "the column to predict; default: the one named `label`")
  .option("--labels <file>", "the labels, where <data> is an IDX or .npy file")
  .option("-o, --output <spec>", "where to write it; default: standard output")
  .option("--force", "write over a file of that name")
  .option("--simple", "for a table, one plain network without dates and text")
  .action(lazily(() => import("./commands/init.js")));

command("check <paths...>", "check specs, or the specs in folders; needs no data and no C compiler", "check specs/", [
  "set",
  "json",
])
  .option("--with-data", "also check columns, widths and classes against the training data")
  .addOption(new Option("--format <name>", "default: text").choices(["text", "json", "github", "sarif"]))
  .option("--strict", "fail on warnings too")
  .action(lazily(() => import("./commands/check.js")));

command(
  "fmt <paths...>",
  "put specs, or the specs in folders, in the canonical layout; - reads standard input",
  "fmt --check specs/",
  [],
)
  .option("--check", "change nothing, and fail if anything would change")
  .addOption(new Option("--to <syntax>", "print one spec in this spelling").choices(["mlspec", "yaml"]))
  .option("-o, --output <file>", "write one spec there, in the spelling of that name")
  .action(lazily(() => import("./commands/fmt.js")));

command("compile <spec>", "compile a spec into a plan", "compile iris.mlspec -o iris.mlplan", ["data", "set", "json"])
  .option("-o, --output <plan>", "where to write it; default: standard output")
  .option("--check", "write nothing, and fail if the plan at -o is stale")
  .action(lazily(() => import("./commands/compile.js")));

command(
  "explain <spec-plan-or-model>",
  "show layers, shapes, FLOPs, memory and what was fused",
  "explain iris.mlspec --stage c",
  ["data", "set", "backend", "target", "json"],
)
  .addOption(
    new Option("--stage <level>", "print one level of the compiler").choices(["graph", "plan", "loops", "c", "wat"]),
  )
  .option("--variant <n>", "with each(...), whose kernels to show; default: 1", integerParser(1, MAX_VARIANTS))
  .action(lazily(() => import("./commands/explain.js")));

command(
  "train <spec-or-plan>",
  "train a model and evaluate it",
  "train iris.mlspec -o iris.safetensors --set train.epochs=50",
  ["data", "set", "backend", "target", "threads", "conf", "json"],
)
  .option("-o, --output <model>", "where to write the model; without it, none is kept")
  .option("--from <model>", "start from this model's weights, classes and scaling")
  .option("--test <file>", "the test data, in place of the spec's test data or holdout")
  .option("--resume", "go on from the checkpoint, if there is one")
  .option("--checkpoint <file>", "default: the model's name with .checkpoint")
  .option("--checkpoint-every <seconds>", "default: 60", integerParser(0, 1e9))
  .option("--report <file>", "write a page of HTML about the run")
  .action(lazily(() => import("./commands/train.js")));

command(
  "tune <spec>",
  "search the settings that a spec leaves open with choice and range",
  "tune search.mlspec -o best.mlspec --time 90s",
  ["data", "set", "backend", "target", "threads", "json"],
)
  .option("-o, --output <spec>", "where to write the spec with the best values; default: standard output")
  .option(
    "--trials <n>",
    `how many to try in all; default: ${DEFAULT_TRIALS}, unless --time is given`,
    integerParser(1, MAX_TRIALS),
  )
  .option("--time <duration>", "how long to search in all, such as 90s, 5m or 1h", parseDuration)
  .option(
    "--metric <name>",
    "what to judge by, such as accuracy, auc or mae; default: log_loss or rmse, for most models",
  )
  .option("--resume", "go on from the checkpoint, if there is one")
  .option("--checkpoint <file>", "default: the output's name with .checkpoint")
  .option("--report <file>", "write a page of HTML about the search")
  .action(lazily(() => import("./commands/tune.js")));

command(
  "predict <model> <data>",
  "predict for each row, as CSV; - reads standard input",
  "predict iris.safetensors new.csv --probabilities",
  ["set", "backend", "target", "threads", "conf"],
)
  .option("-o, --output <file>", "default: standard output")
  .option("--keep <columns>", "columns of the data to put first; repeatable, or separated by commas", appendValue)
  .option("--prediction-column <name>", "default: the model's predict.column, which is `prediction`")
  .option("--probabilities", "add each class's probability")
  .option("--raw", "add the raw scores")
  .option("--allow-formulas", "leave text that a spreadsheet would run as a formula as it is")
  .option("--json", "print a JSON array of rows")
  .action(lazily(() => import("./commands/predict.js")));

command("evaluate <model> <data>", "measure a model on labelled rows", "evaluate iris.safetensors test.csv", [
  "set",
  "backend",
  "target",
  "threads",
  "json",
])
  .option("--labels <file>", "the labels, where <data> is an IDX or .npy file")
  .option("--require <condition>", 'fail unless it holds, such as "accuracy>=0.9"; repeatable', appendValue)
  .action(lazily(() => import("./commands/evaluate.js")));

command(
  "importance <model> <data>",
  "show how much a model's error rises when each column is shuffled",
  "importance iris.safetensors test.csv",
  ["set", "backend", "target", "threads", "json"],
)
  .option("--labels <file>", "the labels, where <data> is an IDX or .npy file")
  .option(
    "--rows <n>",
    "the most rows to sample; default: 10000, or fewer if that is slow",
    integerParser(...IMPORTANCE_LIMITS.rows),
  )
  .option("--repeats <n>", "the shuffles of each column; default: 5", integerParser(...IMPORTANCE_LIMITS.repeats))
  .option("--seed <n>", "chooses the sample and the shuffles; default: 0", integerParser(...IMPORTANCE_LIMITS.seed))
  .option("--column <name>", "measure only this column; repeatable", appendValue)
  .option("--elements", "shuffle each value of an image or of a column of vectors alone")
  .action(lazily(() => import("./commands/importance.js")));

command("serve <model>", "predict over HTTP", "serve iris.safetensors --port 8080", [
  "set",
  "backend",
  "target",
  "threads",
])
  .option("--host <address>", "where to listen", "127.0.0.1")
  .option("--port <n>", "0 takes a free one", integerParser(0, 65535), 8080)
  .option("--max-body <size>", "the largest request; default: 10MiB", parseBodySize)
  .option(
    "--max-queue <size>",
    "the bodies and replies held at once, beyond which it answers 503; default: 128MiB",
    parseQueueSize,
  )
  .option("--cors <origin>", "let this origin's web pages call it, or * for all; repeatable", appendValue)
  .action(lazily(() => import("./commands/serve.js")));

command("export <model>", "write a model as ONNX or as a JavaScript module", "export iris.safetensors -o iris.onnx", [])
  .requiredOption("-o, --output <file>", "where to write it; a name that ends in .mjs gives a module, with its .d.mts")
  .action(lazily(() => import("./commands/export.js")));

command(
  "import <folder>",
  "read a multilayer perceptron that Spark saved",
  "import spark-model/ -o model.safetensors",
  [],
)
  .requiredOption("-o, --output <model>", "where to write it")
  .action(lazily(() => import("./commands/import.js")));

command("lsp", "run the language server, for an editor", "lsp --stdio", [])
  .option("--stdio", "talk on standard input and output, which it does anyway")
  // vscode-languageserver finds this flag in process.argv, and watches the process.
  .option("--clientProcessId <pid>", "end when this process, the editor's, is gone", integerParser(1, 2 ** 32 - 1))
  .action(lazily(() => import("./commands/lsp.js")));

// Not for users: Spark's executors start this command.
program
  .command("spark-executor <cores>", { hidden: true })
  .action(lazily(() => import("../runtime/engines/spark/executor.js")));

// Nor are these: the PySpark package starts them, with one end of a socket pair.
program
  .command("pyspark-fit <descriptor>", { hidden: true })
  .action(lazily(() => import("../interop/spark/fitting.js")));
program
  .command("pyspark-score <descriptor>", { hidden: true })
  .action(lazily(() => import("../interop/spark/scoring.js")));

export async function main(argv: readonly string[]): Promise<void> {
  try {
    await program.parseAsync(argv);
  } catch (error) {
    if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
    else if (error instanceof UsageError) {
      console.error(`error: ${error.message}`);
      process.exitCode = EXIT.usage;
    } else if (error instanceof MlspecError) {
      printDiagnostics(error.diagnostics);
      process.exitCode = EXIT.fault;
    } else {
      console.error(
        "This is a bug in mlspec, not a fault in your files. Please report it with the text below.\n",
        error,
      );
      process.exitCode = EXIT.bug;
    }
  }
}
