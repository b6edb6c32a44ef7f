import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { expect, it } from "vitest";
import { clone, commandsIn } from "../support/manual.js";

it("the tutorial runs from its first command to a served prediction", async () => {
  const cwd = clone();
  let server = undefined;
  let port = "8080";
  let last = "";
  try {
    for (const command of commandsIn("docs/tutorial.md")) {
      if (command.includes("mlspec serve")) {
        // On a free port, and as this test's own child.
        server = spawn("node_modules/.bin/mlspec", command.replace("8080", "0").split(" ").slice(2), { cwd });
        [port] = /\d+$/m.exec(String(await once(server.stdout, "data")));
        continue;
      }
      const { status, stdout, stderr } = spawnSync("sh", ["-c", command.replace("8080", port)], {
        cwd,
        encoding: "utf8",
        env: { ...process.env, no_proxy: "*" },
      });
      expect(status, stderr).toBe(0);
      last = stdout;
    }
  } finally {
    server?.kill();
  }
  expect(JSON.parse(last).predictions).toHaveLength(327);
});
