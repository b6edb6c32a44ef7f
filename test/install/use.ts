// A user's program. It names nothing of Node's, so that it checks the library's types without @types/node.
import { check, format, load, MlspecError, reportPage, serve, train, type BackendName, type Predictions } from "mlspec";

const IRIS = [[5.1, 3.5, 1.4, 0.2]];

function assert(holds: boolean, what: string): void {
  if (!holds) throw new Error(`the library failed at: ${what}`);
}

/** The back end's name if it works, or the diagnostic with which it is refused. */
async function tryBackend(backend: BackendName): Promise<string> {
  try {
    const trained = await train("specs/iris.mlspec", { backend });
    await trained.model.save("library.safetensors");
    const { predictions }: Predictions = await (await load("library.safetensors")).predict(IRIS, { backend });
    assert(predictions[0] === "setosa", "predicting");
    const { code } = await trained.model.toModule();
    const exported = await import(`data:text/javascript,${encodeURIComponent(code)}`);
    assert((await exported.predict(IRIS)).predictions[0] === "setosa", "an exported module");
    assert((await reportPage(trained)).includes("<svg"), "the report");
    return trained.report.backend;
  } catch (error) {
    if (error instanceof MlspecError) return error.diagnostics[0].message;
    throw error;
  }
}

/** The diagnostic with which Spark is refused. */
export const trySpark = (): Promise<string> =>
  train("specs/spark-iris.mlspec", { set: ["distribute.engine=spark"] }).then(
    () => "trained",
    (error: MlspecError) => error.diagnostics[0].message,
  );

export async function use(): Promise<string[]> {
  assert((await check("specs/iris.mlspec.yaml")).length === 0, "YAML");
  assert((await format("network{dense(1)}")) === "network { dense(1) }\n", "formatting");
  const { model } = await train("parquet.mlspec");
  for (const codec of ["snappy", "gzip", "zstd", "brotli"])
    assert((await model.predict(`parquet/${codec}.parquet`)).predictions.length === 4, `Parquet with ${codec}`);
  await (await serve(model, { host: "127.0.0.1", port: 0 })).close();
  return [await tryBackend("wasm"), await tryBackend("native")];
}
