// Frames between an executor's JVM and its Node process, on Node's standard input and output. They look as in
// channel.ts, but after a request's first frame the JVM sends each only when Node asks for it. So neither side can
// block the other, one thread is enough in Java, and Node need not read a request to its end.
import { Socket, type OnReadOpts, type SocketConstructorOpts } from "node:net";
import { END, FAILURE, HungUp, toMark } from "./channel.js";

const MORE = -3n;
// eslint-disable-next-line no-restricted-properties -- It is the pipe to the JVM, and no user sees it.
const { stdout } = process;

/** Several arrays are sent as one frame. */
export type Frame = Uint8Array | readonly Uint8Array[];

export class Pipe {
  /** While this is set, each frame overwrites the one before. New memory for each would cost its page faults. */
  reusesMemory = false;
  private memory = Buffer.alloc(0);
  private readonly head = Buffer.alloc(8);
  /** What is being read: `head`, or a frame. */
  private target = this.head;
  private filled = 0;
  private waiting?: { resolve: (frame?: Buffer) => void; reject: (error: Error) => void };
  /** The frame that has been asked for, and has not come yet. */
  private asked?: Promise<unknown>;
  /** How many replies have ended. */
  private replies = 0;
  private hasEnded = false;
  private hasHungUp = false;

  constructor() {
    // The write that fails says so too.
    stdout.on("error", () => {});
    const onread: OnReadOpts = {
      buffer: () => this.target.subarray(this.filled),
      callback: (bytes) => (this.advance(bytes), true),
    };
    new Socket({ fd: 0, writable: false, onread } as SocketConstructorOpts)
      .on("error", () => {})
      .on("close", () => {
        this.hasHungUp = true;
        this.waiting?.reject(new HungUp());
      })
      .resume();
  }

  private advance(bytes: number): void {
    if ((this.filled += bytes) < this.target.length) return;
    const done = this.target;
    const length = done === this.head ? Number(done.readBigInt64LE()) : 0;
    if (length > 0 && (!this.reusesMemory || this.memory.length < length)) this.memory = Buffer.allocUnsafeSlow(length);
    this.target = length > 0 ? this.memory.subarray(0, length) : this.head;
    this.filled = 0;
    // A frame that its taker may keep is never written again.
    if (!this.reusesMemory) this.memory = Buffer.alloc(0);
    if (length > 0) return;
    this.hasEnded = length < 0;
    this.waiting?.resolve(this.hasEnded ? undefined : done === this.head ? Buffer.alloc(0) : done);
  }

  private receive(): Promise<Buffer | undefined> {
    return new Promise((resolve, reject) =>
      this.hasHungUp ? reject(new HungUp()) : (this.waiting = { resolve, reject }),
    );
  }

  private async write(...parts: readonly Uint8Array[]): Promise<void> {
    const writeOne = (part: Uint8Array): Promise<void> =>
      new Promise((resolve, reject) => stdout.write(part, (error) => (error ? reject(new HungUp()) : resolve())));
    await Promise.all(parts.map(writeOne));
  }

  /** The first request's first frame. Call it in the tick that made the pipe, or the frame may be missed. */
  request(): Promise<Buffer | undefined> {
    this.reusesMemory = false;
    return this.receive();
  }

  /** The request's other frames. They end with the reply, even for a reader that runs ahead. */
  async *frames(): AsyncGenerator<Buffer, void> {
    for (const { replies } = this; !this.hasEnded && replies === this.replies;) {
      const asked = Promise.all([this.receive(), this.write(toMark(MORE))]).finally(() => (this.asked = undefined));
      this.asked = asked;
      const [frame] = await asked;
      if (frame) yield frame;
    }
  }

  async send(frame: Frame): Promise<void> {
    const parts = frame instanceof Uint8Array ? [frame] : frame;
    // Writing blocks this thread, and the JVM reads nothing until the frame that it is writing has been taken.
    while (this.asked) await this.asked;
    await this.write(toMark(BigInt(parts.reduce((sum, { length }) => sum + length, 0))), ...parts);
  }

  /** Ends the reply, and gives the next request's first frame. */
  async end(failure?: string): Promise<Buffer | undefined> {
    this.replies++;
    await this.asked;
    const text = Buffer.from(failure ?? "");
    const parts = failure === undefined ? [toMark(END)] : [toMark(FAILURE), toMark(BigInt(text.length)), text];
    return (await Promise.all([this.request(), this.write(...parts)]))[0];
  }
}
