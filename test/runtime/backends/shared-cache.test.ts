// The cache of compiled C on a file system that behaves as NFS does, and that other hosts use too.
import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, readdirSync, utimesSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { hasCompiler } from "../../support/backends.js";
import { file, folder, output } from "../../support/files.js";

/** Removing a library only renames it, as NFS does while it is loaded, and the renamed file is busy. */
const NFS = `#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>
int unlinkat(int folder, const char *path, int flags) {
  const char *name = strstr(path, "kernels.so");
  char hidden[4096];
  if (strstr(path, ".nfs")) return errno = EBUSY, -1;
  if (!name) return syscall(SYS_unlinkat, folder, path, flags);
  snprintf(hidden, sizeof hidden, "%.*s.nfs0001", (int)(name - path), path);
  return renameat(folder, path, folder, hidden);
}
int unlink(const char *path) { return unlinkat(AT_FDCWD, path, 0); }`;

const train = (env) =>
  output(["train", "specs/iris.mlspec", "--backend", "native", "--set", "train.epochs=1"], { env });
const builds = (parent) => readdirSync(parent).filter((name) => name.startsWith("mlspec-build-"));
const age = (path, seconds) => utimesSync(path, Date.now() / 1000 - seconds, Date.now() / 1000 - seconds);

describe.skipIf(!hasCompiler || process.platform !== "linux")("on NFS", () => {
  let LD_PRELOAD;
  beforeAll(() => {
    const source = file("nfs.c", NFS);
    execFileSync("cc", ["-shared", "-fPIC", source, "-o", (LD_PRELOAD = `${source}.so`)]);
  });

  it("a build folder that cannot be removed ends no run, and a later build clears it", () => {
    // Without a cache, the loaded library stays in its build folder.
    const env = { TMPDIR: folder(), MLSPEC_CACHE: folder() };
    chmodSync(env.MLSPEC_CACHE, 0o777);
    train({ ...env, LD_PRELOAD });
    const [left] = builds(env.TMPDIR);
    expect(readdirSync(join(env.TMPDIR, left, "output"))).toEqual([".nfs0001"]);
    age(join(env.TMPDIR, left), 7200);
    train(env);
    expect(builds(env.TMPDIR)).toEqual([]);
  });

  it("what is busy is passed over, and another host's build is left alone", () => {
    const cache = folder();
    const entry = (i) => String(i).padStart(40, "0");
    for (let i = 0; i < 400; i++) age(dirname(file(`${entry(i)}/${i === 300 ? ".nfs0002" : "x"}`, "", cache)), 100 + i);
    age(dirname(file("mlspec-build-busy/.nfs0003", "", cache)), 7200);
    age(dirname(file("mlspec-build-dead/kernels.c", "", cache)), 7200);
    age(dirname(file("mlspec-build-live/kernels.c", "", cache)), 60);
    train({ MLSPEC_CACHE: cache, LD_PRELOAD });
    expect(builds(cache)).toEqual(["mlspec-build-busy", "mlspec-build-live"]);
    expect([0, 299, 300, 301].map((i) => existsSync(join(cache, entry(i))))).toEqual([true, false, true, false]);
  });

  it("an entry that was half removed is replaced, and one that is used counts as new", () => {
    const cache = folder();
    train({ MLSPEC_CACHE: cache });
    const entry = join(cache, readdirSync(cache)[0]);
    expect(() =>
      execFileSync("rm", ["-rf", entry], { env: { ...process.env, LD_PRELOAD }, stdio: "ignore" }),
    ).toThrow();
    train({ MLSPEC_CACHE: cache, LD_PRELOAD });
    expect(readdirSync(entry)).toEqual(["kernels.sha256", "kernels.so"]);

    age(entry, 1e6);
    train({ MLSPEC_CACHE: cache });
    for (let i = 0; i < 400; i++) age(dirname(file(`${String(i).padStart(40, "0")}/x`, "", cache)), 100);
    train({ MLSPEC_CACHE: cache, CC: "cc -g0" });
    expect([existsSync(entry), readdirSync(cache).length < 300]).toEqual([true, true]);
  });
});
