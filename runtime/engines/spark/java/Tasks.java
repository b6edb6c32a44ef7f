package mlspec;

import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.*;
import org.apache.spark.Partitioner;
import org.apache.spark.TaskContext;
import org.apache.spark.api.java.function.*;
import org.apache.spark.broadcast.Broadcast;
import org.apache.spark.storage.RDDBlockId;
import scala.Tuple2;

/** What the tasks do. They move bytes, and know nothing of rows, features or solvers. executor.ts answers them. */
public class Tasks {

  /** Starts the reply of workers whose tasks ran on the wrong executor, before their numbers. No other reply does. */
  static final String MISPLACED = "misplaced";

  /** Has a Node process read the task's pieces. */
  public static class Read implements Function2 {

    Launcher launcher;
    Broadcast job;
    /** Each task's header. */
    Broadcast headers;

    public Object call(Object task, Object chunks) throws Exception {
      String header = ((String[]) headers.value())[((Integer) task).intValue()];
      return Processes.borrow(launcher).call(header, (byte[]) job.value(), (Iterator) chunks);
    }
  }

  /** A shuffle block's last four bytes are its worker's number. */
  public static class Address implements PairFunction {

    public Tuple2 call(Object frame) {
      byte[] bytes = (byte[]) frame;
      return new Tuple2(Integer.valueOf(ByteBuffer.wrap(bytes).getInt(bytes.length - 4)), bytes);
    }
  }

  public static class Decode implements Function {

    public Object call(Object lines) {
      return new String((byte[]) lines, StandardCharsets.UTF_8);
    }
  }

  /** Loads a worker, and gives its token: its number and its executor. */
  public static class Load implements Function2 {

    Launcher launcher;
    String run;
    Broadcast replayLog;
    /** The id of the RDD that this makes. */
    int tokens;

    public Object call(Object index, Object blocks) throws Exception {
      Processes.Worker worker = Processes.claim(run + index, new RDDBlockId(tokens, ((Integer) index).intValue()));
      synchronized (worker) {
        if (worker.node != null && !worker.node.isReady()) worker.node.process.destroyForcibly().waitFor();
        if (worker.node == null || !worker.node.isReady()) worker.node = Processes.take(launcher);
        String header = "{\"op\":\"load\",\"worker\":" + index + ",\"neighbours\":" + Processes.countWorkers() + "}";
        worker.node.ask(header, (byte[]) replayLog.value(), (Iterator) blocks);
      }
      // The run may be over, and nobody would remove the token.
      if (TaskContext.get().isInterrupted()) throw new org.apache.spark.TaskKilledException("the job was cancelled");
      return Collections.singleton(index + " " + Processes.HOME).iterator();
    }
  }

  /** Gives a worker's reply, or no bytes if it is lost, which makes the driver load it again. */
  public static class Perform implements Function {

    String run;
    Broadcast message;

    public Object call(Object token) {
      String[] parts = ((String) token).split(" ");
      if (!parts[1].equals(Processes.HOME)) return (MISPLACED + " " + parts[0]).getBytes();
      Processes.Worker worker = Processes.find(run + parts[0]);
      if (worker == null) return new byte[0];
      byte[] bytes = (byte[]) message.value();
      synchronized (worker) {
        if (worker.node == null || !worker.node.isReady()) return new byte[0];
        try {
          return worker.node.ask(
            "{\"op\":\"perform\",\"worker\":" + parts[0] + "}",
            bytes,
            Collections.emptyIterator()
          );
        } catch (NodeProcess.Ended error) {
          return new byte[0];
        }
      }
    }
  }

  public static class KeyByTask implements PairFunction {

    public Tuple2 call(Object reply) {
      return new Tuple2(Integer.valueOf(TaskContext.getPartitionId()), reply);
    }
  }

  /** Adds up replies in the order of their keys. */
  public static class Merge implements FlatMapFunction {

    Launcher launcher;

    public Iterator call(Object pairs) throws Exception {
      Map replies = new TreeMap();
      String misplaced = "";
      for (Iterator each = (Iterator) pairs; each.hasNext(); ) {
        Tuple2 pair = (Tuple2) each.next();
        byte[] reply = (byte[]) pair._2();
        replies.put(pair._1(), reply);
        if (reply.length > 0 && reply[0] == MISPLACED.charAt(0)) misplaced += new String(reply).substring(
          MISPLACED.length()
        );
      }
      if (!misplaced.isEmpty()) return Collections.singleton((MISPLACED + misplaced).getBytes()).iterator();
      byte[] sum = Processes.borrow(launcher).ask("{\"op\":\"merge\"}", null, replies.values().iterator());
      return Collections.singleton(sum).iterator();
    }
  }

  /** Each partition takes so many consecutive keys. */
  public static class Consecutive extends Partitioner {

    int keys;
    int each;

    public int numPartitions() {
      return (keys + each - 1) / each;
    }

    public int getPartition(Object key) {
      return ((Integer) key).intValue() / each;
    }
  }
}
