// The library's Model: the runtime's FittedModel, plus the exports to other formats.
import { FittedModel } from "../runtime/inference/model.js";
import { readModel } from "../runtime/storage/model.js";

export class Model extends FittedModel {
  /** The bytes of an ONNX file that takes raw inputs and gives the same predictions. */
  async toOnnx(): Promise<Uint8Array> {
    return (await import("../interop/onnx/export.js")).exportOnnx(this.fitted, this.network);
  }

  /** The text of an ES module that imports nothing and gives the same predictions, and that of its `.d.mts` file. */
  async toModule(): Promise<{ code: string; types: string }> {
    return (await import("../interop/module/export.js")).exportModule(this.fitted, this.network);
  }
}

/** Opens a model file. */
export async function load(path: string): Promise<Model> {
  return new Model(await readModel(path));
}
