package mlspec;

import java.util.*;
import org.apache.spark.TaskContext;
import org.apache.spark.storage.BlockId;
import org.apache.spark.util.TaskCompletionListener;

/** An executor's Node processes: the workers, which outlive tasks, and the idle ones. A thread ends those that are done. */
public class Processes extends Thread {

  /** An idle process is kept this long for the next job, which then finds its code warm. */
  static final long IDLE_MILLISECONDS = 5000L;
  static final long WATCH_MILLISECONDS = 200L;

  /** Names this executor in its workers' tokens. */
  static final String HOME = UUID.randomUUID().toString();

  /** The class's lock guards these three. */
  static final List idle = new ArrayList();
  static final Map workers = new HashMap();
  static boolean isWatched;

  /** A worker lives as long as its token is cached here. So the driver ends it by unpersisting the tokens. */
  public static class Worker implements TaskCompletionListener {

    final Object blocks = Blocks.findManager();
    /** Requests to it hold this object's lock. */
    volatile NodeProcess node;
    volatile BlockId token;
    /** The tasks that are loading it. Spark caches the token just before such a task ends. */
    int loaders;

    public void onTaskCompletion(TaskContext task) {
      synchronized (Processes.class) {
        loaders--;
      }
    }

    boolean isWanted() {
      return loaders > 0 || (Blocks.findManager() == blocks && Blocks.holds(blocks, token));
    }
  }

  /** Gives a process back when the task that borrowed it ends. */
  static class Loan implements TaskCompletionListener {

    final NodeProcess node;

    Loan(NodeProcess node) {
      this.node = node;
    }

    public void onTaskCompletion(TaskContext task) {
      if (!node.isReady()) {
        node.hangUp();
        return;
      }
      synchronized (Processes.class) {
        node.idleSince = System.currentTimeMillis();
        idle.add(node);
        watch();
      }
    }
  }

  static NodeProcess take(Launcher launcher) throws Exception {
    synchronized (Processes.class) {
      for (int i = idle.size() - 1; i >= 0; i--) {
        NodeProcess node = (NodeProcess) idle.get(i);
        if (node.launcher.archive.equals(launcher.archive) && node.isReady()) return (NodeProcess) idle.remove(i);
      }
    }
    return new NodeProcess(launcher);
  }

  /** For the rest of the current task. */
  static NodeProcess borrow(Launcher launcher) throws Exception {
    NodeProcess node = take(launcher);
    TaskContext.get().addTaskCompletionListener((TaskCompletionListener) new Loan(node));
    return node;
  }

  static synchronized Worker find(String name) {
    return (Worker) workers.get(name);
  }

  static synchronized int countWorkers() {
    return workers.size();
  }

  /** The worker that the current task is to load, which may be here already. */
  static Worker claim(String name, BlockId token) {
    Worker worker;
    synchronized (Processes.class) {
      if (!workers.containsKey(name)) workers.put(name, new Worker());
      worker = find(name);
      worker.token = token;
      worker.loaders++;
      watch();
    }
    TaskContext.get().addTaskCompletionListener((TaskCompletionListener) worker);
    return worker;
  }

  static void watch() {
    if (isWatched) return;
    isWatched = true;
    Thread thread = new Processes();
    thread.setName("mlspec's processes");
    thread.setDaemon(true);
    thread.start();
  }

  /** Returns whether any process is left. */
  static synchronized boolean endUnwanted() {
    for (Iterator each = idle.iterator(); each.hasNext(); ) {
      NodeProcess node = (NodeProcess) each.next();
      if (System.currentTimeMillis() - node.idleSince < IDLE_MILLISECONDS) continue;
      node.hangUp();
      each.remove();
    }
    for (Iterator each = workers.values().iterator(); each.hasNext(); ) {
      Worker worker = (Worker) each.next();
      if (worker.isWanted()) continue;
      // It may be in the middle of a long round, for which nobody waits.
      if (worker.node != null) worker.node.process.destroyForcibly();
      each.remove();
    }
    isWatched = !idle.isEmpty() || !workers.isEmpty();
    return isWatched;
  }

  public void run() {
    do java.util.concurrent.locks.LockSupport.parkNanos(WATCH_MILLISECONDS * 1000000L); while (endUnwanted());
  }
}
