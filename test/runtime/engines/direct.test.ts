// Rounds over the workers' own connections to the driver, and the jobs that stand in for them.
import { once } from "node:events";
import { createServer } from "node:net";
import { deserialize, serialize } from "node:v8";
import { expect, it, onTestFinished } from "vitest";
import { answerDirectly, withDirectRounds } from "../../../runtime/engines/spark/direct.js";

/** A driver for two workers, whose jobs reply "job". */
async function openDriver() {
  let address;
  const jobs = {
    async ask({ op }, frame) {
      if (op === "locate_driver") return [JSON.stringify({ host: "127.0.0.1", bind: "127.0.0.1", fanIn: 16 })];
      if (op === "load_workers") address = deserialize(frame).direct;
      return [Buffer.from("job")];
    },
    close: async () => {},
  };
  const bridge = await withDirectRounds(jobs, true);
  onTestFinished(() => bridge.close());
  await bridge.ask({ op: "load_workers" }, serialize({ workers: 2 }));
  return {
    connect: (worker, changes) =>
      answerDirectly({ ...address, ...changes }, worker, async (message) => Buffer.from(`${message} ${worker}`)),
    perform: async () => (await bridge.ask({ op: "perform" }, Buffer.from("round"))).map(String),
  };
}

it("takes no job once every worker has connected, and keeps the workers' order", async () => {
  const { connect, perform } = await openDriver();
  await connect(1);
  expect(await perform()).toEqual(["job"]);
  await connect(0);
  expect(await perform()).toEqual(["round 0", "round 1"]);
});

it("takes a job where a worker has the wrong key, or gets no answer from the port", async () => {
  const silent = createServer((socket) => socket.resume()).listen(0, "127.0.0.1");
  onTestFinished(() => silent.close());
  await once(silent, "listening");
  const { connect, perform } = await openDriver();
  await connect(0);
  await connect(1, { key: Buffer.alloc(32) });
  await connect(1, { port: silent.address().port });
  expect(await perform()).toEqual(["job"]);
});
