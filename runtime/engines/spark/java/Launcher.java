package mlspec;

import java.io.*;
import java.net.InetAddress;
import java.nio.file.Files;
import java.util.*;
import org.apache.spark.SparkFiles;

/** How to start mlspec on an executor. */
public class Launcher implements Serializable {

  static final int MIN_NODE = 20;
  /** Without this, Node reserves 10 GiB of address space for each WebAssembly memory. With it, accesses are checked. */
  static final String NO_GUARD_REGIONS = "--disable-wasm-trap-handler";
  /** Node's command line up to the script, by archive. */
  static final Map commands = new HashMap();

  /** The archive of mlspec's files, whose name no other SparkContext has. */
  final String archive;
  final String driverProgram;
  final int cores;
  /** Variables that the JVM itself lacks. */
  final HashMap environment;

  Launcher(String archive, String driverProgram, int cores, Map environment) {
    this.archive = archive;
    this.driverProgram = driverProgram;
    this.cores = cores;
    this.environment = new HashMap(environment);
  }

  /** The major version that a command line prints, or 0. A program for another kind of machine does not start. */
  static int askVersion(List command) throws InterruptedException {
    List asking = new ArrayList(command);
    asking.add("--version");
    try {
      Process process = new ProcessBuilder(asking).redirectErrorStream(true).start();
      process.getOutputStream().close();
      Scanner output = new Scanner(process.getInputStream()).useDelimiter("\\A");
      String text = output.hasNext() ? output.next() : "";
      output.close();
      java.util.regex.Matcher found = java.util.regex.Pattern.compile("(?m)^v(\\d\\d)").matcher(text);
      return process.waitFor() == 0 && found.find() ? Integer.parseInt(found.group(1)) : 0;
    } catch (IOException error) {
      return 0;
    }
  }

  /** In the order that docs/clusters.md gives. python/mlspec/_process.py has the same, for `transform`. */
  List listCandidates(String named) {
    // Archives are unpacked in the working folder, but for a local master.
    String[] roots = { System.getProperty("user.dir"), SparkFiles.getRootDirectory() };
    List candidates = new ArrayList();
    if (named != null && !named.isEmpty()) {
      candidates.add(named);
      candidates.add(new File(roots[1], named).getPath());
      return candidates;
    }
    for (String root : roots) {
      File top = new File(root, "node");
      if (!top.isDirectory()) continue;
      candidates.add(new File(top, "bin/node").getPath());
      for (File inner : top.listFiles()) candidates.add(new File(inner, "bin/node").getPath());
    }
    candidates.add(driverProgram);
    candidates.add("node");
    return candidates;
  }

  List findNode(String named, boolean isLimited) throws Exception {
    for (Object candidate : listCandidates(named)) {
      List command = new ArrayList(Collections.singletonList(candidate));
      if (askVersion(command) < MIN_NODE) continue;
      List unguarded = new ArrayList(command);
      unguarded.add(NO_GUARD_REGIONS);
      return isLimited && askVersion(unguarded) > 0 ? unguarded : command;
    }
    throw new IOException("mlspec finds no Node on " + InetAddress.getLocalHost().getHostName());
  }

  static boolean hasAddressLimit() throws IOException {
    File limits = new File("/proc/self/limits");
    return (
      limits.canRead() && new String(Files.readAllBytes(limits.toPath())).matches("(?s).*Max address space +\\d.*")
    );
  }

  Process start() throws Exception {
    ProcessBuilder builder = new ProcessBuilder(new ArrayList()).redirectError(ProcessBuilder.Redirect.INHERIT);
    Map variables = builder.environment();
    variables.putAll(environment);
    // YARN names its containers, and by default limits their virtual memory.
    boolean isLimited = variables.containsKey("CONTAINER_ID") || hasAddressLimit();
    // glibc reserves 64 MiB for each thread that allocates.
    if (isLimited) variables.put("MALLOC_ARENA_MAX", "1");
    List command = builder.command();
    synchronized (commands) {
      if (!commands.containsKey(archive)) commands.put(
        archive,
        findNode((String) variables.get("MLSPEC_NODE"), isLimited)
      );
      command.addAll((List) commands.get(archive));
    }
    command.add(new File(SparkFiles.get(archive), "cli.cjs").getPath());
    command.add("spark-executor");
    command.add(String.valueOf(cores));
    return builder.start();
  }
}
