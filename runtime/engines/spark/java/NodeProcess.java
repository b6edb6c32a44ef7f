package mlspec;

import java.io.*;
import java.nio.charset.StandardCharsets;
import java.util.*;

/** A Node process that an executor owns. pipe.ts is the other side, and describes what they say. */
public class NodeProcess {

  static final long END = -1L;
  static final long FAILURE = -2L;
  static final long MORE = -3L;

  final Launcher launcher;
  final Process process;
  final DataInputStream in;
  final DataOutputStream out;
  /** Set from a request's start to its reply's end. A process that is left so can take no other request. */
  volatile boolean isAnswering;
  /** When it last finished a request, in milliseconds. */
  long idleSince;

  NodeProcess(Launcher launcher) throws Exception {
    this.launcher = launcher;
    process = launcher.start();
    in = new DataInputStream(process.getInputStream());
    out = new DataOutputStream(process.getOutputStream());
  }

  /** Thrown where the process has died, and not where the frames for it could not be made. */
  public static class Ended extends RuntimeException {

    Ended(Throwable cause) {
      super("mlspec's Node process has ended", cause);
    }
  }

  /** Null is the end mark. */
  void write(byte[] frame) {
    try {
      out.writeLong(Long.reverseBytes(frame == null ? END : (long) frame.length));
      if (frame != null) out.write(frame);
      out.flush();
    } catch (IOException error) {
      throw new Ended(error);
    }
  }

  long readLength() {
    try {
      return Long.reverseBytes(in.readLong());
    } catch (IOException error) {
      throw new Ended(error);
    }
  }

  byte[] readBytes(long length) {
    if (length < 0 || length > Integer.MAX_VALUE) throw new IllegalStateException(
      "the program that mlspec starts as Node writes to its standard output"
    );
    byte[] bytes = new byte[(int) length];
    try {
      in.readFully(bytes);
    } catch (IOException error) {
      throw new Ended(error);
    }
    return bytes;
  }

  /** The frames of the reply to a header, a message unless that is null, and `frames`. */
  Iterator call(String header, byte[] message, Iterator frames) {
    isAnswering = true;
    write(header.getBytes(StandardCharsets.UTF_8));
    return new Reply(this, message, frames);
  }

  /** For a request whose reply is one frame at most. Gives no bytes for none. */
  byte[] ask(String header, byte[] message, Iterator frames) {
    byte[] last = new byte[0];
    for (Iterator reply = call(header, message, frames); reply.hasNext(); ) last = (byte[]) reply.next();
    return last;
  }

  boolean isReady() {
    return !isAnswering && process.isAlive();
  }

  /** Node removes its temporary files and ends. */
  void hangUp() {
    try {
      in.close();
      out.close();
    } catch (IOException error) {
      process.destroyForcibly();
    }
  }

  static class Reply implements Iterator {

    final NodeProcess node;
    final Iterator frames;
    byte[] message;
    byte[] ready;
    boolean hasEnded;

    Reply(NodeProcess node, byte[] message, Iterator frames) {
      this.node = node;
      this.message = message;
      this.frames = frames;
    }

    void feed() {
      byte[] frame = message != null ? message : frames.hasNext() ? (byte[]) frames.next() : null;
      node.write(frame);
      // Most iterators make their next element here, which is then done while Node works.
      if (frame != null && message == null) frames.hasNext();
      message = null;
    }

    public boolean hasNext() {
      while (ready == null && !hasEnded) {
        long length = node.readLength();
        if (length == MORE) feed();
        else if (length == END || length == FAILURE) {
          String failure = length == END ? null : new String(node.readBytes(node.readLength()), StandardCharsets.UTF_8);
          hasEnded = true;
          node.isAnswering = false;
          if (failure != null) throw new RuntimeException(failure);
        } else ready = node.readBytes(length);
      }
      return ready != null;
    }

    public Object next() {
      if (!hasNext()) throw new NoSuchElementException();
      byte[] frame = ready;
      ready = null;
      return frame;
    }
  }
}
