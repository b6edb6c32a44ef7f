import { once } from "node:events";
import { load } from "../../api/model.js";
import { serve, type ServeOptions } from "../../runtime/serving/serve.js";
import { Interruption, note, print } from "../terminal/output.js";

export async function run(path: string, options: ServeOptions): Promise<void> {
  const service = await serve(await load(path), { ...options, onError: (error) => console.error(error) });
  const stop = new Interruption().listen();
  await print(`listening on ${service.url}\n`);
  await once(stop.signal, "abort");
  await service.close();
  note("stopped");
}
