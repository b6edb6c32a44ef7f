import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Builds the command that the tests run, and gives them a folder and a code cache of their own. */
export default function setup() {
  execFileSync(process.execPath, ["--import", "tsx", "scripts/build.ts", "--quick"], { stdio: "inherit" });
  const folder = mkdtempSync(join(tmpdir(), "mlspec-test-"));
  process.env.MLSPEC_TEST_FOLDER = folder;
  process.env.MLSPEC_CACHE = join(folder, "cache");
  return () => rmSync(folder, { recursive: true, force: true });
}
