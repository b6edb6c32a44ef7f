// The MPI engine in the installations that it meets: two MPIs, Slurm's variables, bound ranks, and a wrong MPICC.
import { chmodSync, existsSync, readdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, it } from "vitest";
import { availableCores, readAffinity } from "../../data/io/cores.js";
import { expectLocalBits, expectLocalResult, launch } from "../support/cluster.js";
import { CLI, file, folder } from "../support/files.js";
import { membersSpec } from "../support/mixed-table.js";

const MPI = ["--set", "distribute.engine=mpi"];
const IRIS = [process.execPath, CLI, "train", "specs/iris.mlspec", "--set", "train.epochs=2", ...MPI];
const LIBRARY = pathToFileURL(resolve("dist/index.js"));

/** Debian's MPICH runs on UCX, which this keeps to shared memory. */
const SHARED_MEMORY = { UCX_TLS: "self,sm" };
const mpich = (ranks) => [
  "mpiexec.mpich",
  "-launcher",
  "fork",
  "-hosts",
  "127.0.0.1",
  "-localhost",
  "127.0.0.1",
  "-n",
  `${ranks}`,
];
const openMpi = (ranks) => ["mpirun.openmpi", "-n", `${ranks}`];
const run = (command, env = {}) => launch(command, { env: { ...SHARED_MEMORY, ...env } });

function script(name, text) {
  const path = file(name, `#!/bin/sh\n${text}\n`);
  chmodSync(path, 0o755);
  return path;
}

describe("MPICH with its own mpicc", () => {
  const on = (command) => ["env", "UCX_TLS=self,sm", "MPICC=mpicc.mpich", ...mpich(2), ...command, ...MPI];

  it("gives the local result", async () => {
    const { report } = await expectLocalResult("specs/iris.mlspec", ["train.epochs=3", "distribute.partitions=4"], on);
    expect(report.workers).toBe(2);
  });

  it("has the local bits with members", async () => {
    expect((await expectLocalBits(membersSpec(), [], on)).report.workers).toBe(2);
  });
});

describe("a launcher from another MPI", () => {
  it.each([
    [
      mpich(3),
      "mpicc.openmpi",
      /MPICH's mpiexec.*PMI_SIZE=3.*Open MPI v\d.*mpicc\.openmpi[^]*MPICC to the mpicc of MPICH/,
    ],
    [openMpi(3), "mpicc.mpich", /Open MPI's mpirun.*SIZE=3.*MPICH \d.*mpicc\.mpich[^]*MPICC to the mpicc of Open MPI/],
  ])("is refused once, and nothing is written: %j with %s", (launcher, MPICC, message) => {
    const into = folder();
    const outputs = ["-o", join(into, "model"), "--report", join(into, "page.html"), "--json"];
    const { status, stdout, stderr } = run([...launcher, ...IRIS, ...outputs], { MPICC });
    expect([status, stdout, stderr.match(/error\[\w+/g), readdirSync(into)]).toEqual([1, "", ["error[E604"], []]);
    expect(stderr).toMatch(message);
  });

  it("makes the library reject in every process", () => {
    const source = `import { train } from "${LIBRARY}";
      await train("specs/iris.mlspec", { set: ["distribute.engine=mpi"] }).catch((error) => console.log(error.diagnostics[0].code));`;
    expect(run([...mpich(2), process.execPath, file("a.mjs", source)]).stdout).toBe("E604\nE604\n");
  });

  it("may start a world of one rank", () => {
    for (const [launcher, MPICC] of [
      [openMpi(1), "mpicc.openmpi"],
      [mpich(1), "mpicc.openmpi"],
      [openMpi(1), "mpicc.mpich"],
    ]) {
      const { status, stdout, stderr } = run([...launcher, ...IRIS, "--json"], { MPICC });
      expect(status, stderr).toBe(0);
      expect(JSON.parse(stdout)).toMatchObject({ engine: "mpi", workers: 1 });
    }
  });

  it("does not get the other's shim from the cache, though the compiler has the same name and command line", () => {
    const MPICC = script("mpicc", `[ "$1" = -show ] && echo cc -lmpi || exec "mpicc.$LOADED" "$@"`);
    for (const [launcher, LOADED] of [
      [openMpi(2), "openmpi"],
      [mpich(2), "mpich"],
    ]) {
      const { status, stdout, stderr } = run([...launcher, ...IRIS, "--json"], { MPICC, LOADED });
      expect(status, stderr).toBe(0);
      expect(JSON.parse(stdout).workers).toBe(2);
    }
  });
});

describe("with Slurm's variables", () => {
  const BATCH = { SLURM_NTASKS: "4", SLURM_PROCID: "0", SLURM_LOCALID: "0" };

  it("a plain command in a batch script trains", () => {
    const { status, stderr } = run(IRIS, BATCH);
    expect(status, stderr).toBe(0);
  });

  it("tasks of srun that MPI finds alone write nothing, and the first says why", () => {
    const model = join(folder(), "model");
    const [first, second] = ["0", "1"].map((task) =>
      run([...IRIS, "-o", model], { ...BATCH, SLURM_STEP_NUM_TASKS: "4", SLURM_PROCID: task, SLURM_LOCALID: task }),
    );
    expect([first.status, second.stderr, existsSync(model)]).toEqual([1, "", false]);
    expect(first.stderr).toMatch(/srun started .*SLURM_STEP_NUM_TASKS=4.*Open MPI[^]*--mpi=/);
  });
});

describe("after MPI has started", () => {
  /** Runs two ranks with an empty cache. As on a fabric that forbids it, a fork after MPI_Init aborts the rank. */
  function runWithoutForks(command) {
    const guard = file(
      "guard.c",
      `#include <mpi.h>
      #include <pthread.h>
      #include <stdio.h>
      #include <stdlib.h>
      static void refuse(void) { fputs("forked after MPI_Init\\n", stderr); abort(); }
      int MPI_Init_thread(int *count, char ***words, int wanted, int *level) {
        pthread_atfork(refuse, NULL, NULL);
        return PMPI_Init_thread(count, words, wanted, level);
      }`,
    );
    expect(run(["mpicc", "-shared", "-fPIC", guard, "-o", `${guard}.so`]).status).toBe(0);
    const MLSPEC_CACHE = folder();
    const result = run([...openMpi(2), "env", `LD_PRELOAD=${guard}.so`, ...command], { MLSPEC_CACHE });
    return { ...result, entries: readdirSync(MLSPEC_CACHE) };
  }

  const withLibrary = (rest) => [
    process.execPath,
    file(
      "a.mjs",
      `import { train } from "${LIBRARY}";
      const { model } = await train("specs/iris.mlspec", { backend: "native", set: ["distribute.engine=mpi"] });
      ${rest}`,
    ),
  ];

  it("the guard of these tests does catch a fork", () => {
    const { status, stderr } = runWithoutForks(withLibrary(`(await import("node:child_process")).execSync("true");`));
    expect([status === 0, stderr]).toEqual([false, expect.stringContaining("forked after MPI_Init")]);
  });

  it("the command line builds native kernels without a fork", () => {
    const page = join(folder(), "page.html");
    const { status, stdout, stderr, entries } = runWithoutForks([
      ...IRIS,
      "--backend",
      "native",
      "--json",
      "--report",
      page,
    ]);
    expect(status, stderr).toBe(0);
    expect([JSON.parse(stdout).backend, entries.length > 1]).toEqual(["native", true]);
    expect(entries.filter((name) => name.includes("build"))).toEqual([]);
  });

  it("the library trains and predicts without a fork, in worker threads too", () => {
    const worker = `import { train } from "${LIBRARY}";
      console.log((await train("specs/iris.mlspec", { backend: "native", set: ["network=[dense(outputs)]"] })).report.backend);`;
    const { status, stdout, stderr } = runWithoutForks(
      withLibrary(`await model.predict([[5.1, 3.5, 1.4, 0.2]], { backend: "native" });
        new (await import("node:worker_threads")).Worker(${JSON.stringify(file("worker.mjs", worker))});`),
    );
    expect(status, stderr).toBe(0);
    expect(stdout).toBe("native\nnative\n");
  });
});

it.skipIf(availableCores() < 2)("a rank's threads are its share of the cores that it is bound to", () => {
  const [first, second] = readAffinity();
  const wide = [
    "--set",
    "network=[dense(600, activation: relu), dense(300), dense(outputs)]",
    "--set",
    "train.epochs=1",
  ];
  const training = [
    process.execPath,
    CLI,
    "train",
    "specs/digits.mlspec",
    "--backend",
    "native",
    "--json",
    ...wide,
    ...MPI,
  ];
  const threadsOf = (...masks) => {
    const ranks = masks.flatMap((mask) => [":", "-n", "1", "taskset", "-c", mask, ...training]);
    return JSON.parse(run(["mpirun", "--bind-to", "none", ...ranks.slice(1)]).stdout).threads;
  };
  const both = `${first},${second}`;
  expect([threadsOf(both), threadsOf(`${first}`), threadsOf(both, both)]).toEqual([2, 1, 1]);
});

describe("MPICC", () => {
  it.each([
    ["is absent", () => "/nowhere/mpicc", /was not found/],
    ["is a folder", () => folder(), /is not a program/],
    ["may not be run", () => file("mpicc", ""), /is not a program/],
    ["is a compiler without MPI", () => "cc", /does not find mpi\.h/],
    ["is the launcher", () => "mpirun", /fails: .*unknown option/],
    ["has a wrong argument", () => "mpicc --no-such-flag", /fails: .*no-such-flag/],
    ["does nothing", () => "true", /is not a C compiler/],
    ["fails silently", () => "false", /fails: it ended with the status 1/],
    ["cannot link", () => "mpicc -lno-such-library", /could not build a library: .*no-such-library/],
    [
      "has the header without the library",
      () => `cc ${run(["mpicc", "--showme:compile"]).stdout.trim()}`,
      /does not load: .*undefined symbol/,
    ],
  ])("is named if it %s", (_, make, fault) => {
    const MPICC = make();
    const { status, stderr } = run(IRIS, { MPICC });
    expect([status, stderr]).toEqual([1, expect.stringContaining(`MPICC names \`${MPICC}\``)]);
    expect(stderr).toMatch(fault);
  });

  it("is offered if there is no mpicc", () => {
    const { status, stderr } = run(IRIS, { MPICC: "", PATH: folder() });
    expect([status, stderr]).toEqual([1, expect.stringMatching(/`mpicc` was not found[^]*apt install.*MPICC/)]);
  });

  it("may be a wrapper that knows no -show", () => {
    const { status, stderr } = run(IRIS, { MPICC: script("cc", `[ "$1" != -show ] && exec mpicc "$@"`) });
    expect(status, stderr).toBe(0);
  });
});
