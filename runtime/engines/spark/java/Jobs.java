package mlspec;

import java.util.*;
import org.apache.spark.HashPartitioner;
import org.apache.spark.SparkConf;
import org.apache.spark.api.java.*;
import org.apache.spark.broadcast.Broadcast;
import org.apache.spark.rdd.*;
import org.apache.spark.serializer.JavaSerializer;
import scala.Option;
import scala.collection.JavaConverters;

/** Makes the RDDs of mlspec_driver.py's jobs. Their elements are byte arrays, but for the tokens. */
public class Jobs {

  JavaSparkContext context;
  Launcher launcher;

  public void open(JavaSparkContext context, String archive, String program, int cores, Map environment) {
    this.context = context;
    launcher = new Launcher(archive, program, cores, environment);
  }

  public Broadcast shareLines(String lines) {
    return context.broadcast(lines.split("\n"));
  }

  public JavaRDD read(JavaRDD chunks, Broadcast headers, Broadcast job) {
    Tasks.Read read = new Tasks.Read();
    read.launcher = launcher;
    read.headers = headers;
    read.job = job;
    return chunks.mapPartitionsWithIndex(read, false);
  }

  public void write(JavaRDD lines, String folder) {
    lines.map(new Tasks.Decode()).saveAsTextFile(folder);
  }

  /** The keys are the numbers below `keys`. */
  JavaPairRDD gather(JavaPairRDD pairs, int keys, int each) {
    Tasks.Consecutive partitioner = new Tasks.Consecutive();
    partitioner.keys = keys;
    partitioner.each = each;
    JavaPairRDD gathered = pairs.partitionBy(partitioner);
    // By default a stream keeps its last 100 objects alive, and Kryo takes most of a second to start.
    SparkConf conf = new SparkConf(false).set("spark.serializer.objectStreamReset", "2");
    ((ShuffledRDD) gathered.rdd()).setSerializer(new JavaSerializer(conf));
    return gathered;
  }

  public JavaRDD shuffle(JavaRDD blocks, int workers) {
    return gather(blocks.mapToPair(new Tasks.Address()), workers, 1).values();
  }

  public JavaRDD load(JavaRDD blocks, String run, Broadcast replayLog) {
    Tasks.Load load = new Tasks.Load();
    load.launcher = launcher;
    load.run = run;
    load.replayLog = replayLog;
    JavaRDD tokens = blocks.mapPartitionsWithIndex(load, false);
    load.tokens = tokens.id();
    return tokens.persist(StorageLevels.MEMORY_AND_DISK);
  }

  public JavaRDD perform(JavaRDD tokens, String run, Broadcast message) {
    Tasks.Perform perform = new Tasks.Perform();
    perform.run = run;
    perform.message = message;
    return tokens.map(perform);
  }

  /** One level of the tree. */
  public JavaRDD merge(JavaRDD replies, int fanIn) {
    Tasks.Merge merge = new Tasks.Merge();
    merge.launcher = launcher;
    return gather(replies.mapToPair(new Tasks.KeyByTask()), replies.getNumPartitions(), fanIn).mapPartitions(merge);
  }

  /** The base class only makes it Serializable as Scala means it, which in 2.12 is an interface that 2.13 lacks. */
  static class Groups extends HashPartitioner implements PartitionCoalescer {

    transient String[] lines;

    Groups() {
      super(1);
    }

    public PartitionGroup[] coalesce(int count, RDD parent) {
      PartitionGroup[] groups = new PartitionGroup[count];
      for (int i = 0; i < count; i++) {
        String[] words = lines[i].split(" ");
        groups[i] = new PartitionGroup(Option.apply(words[0].isEmpty() ? null : words[0]));
        List members = JavaConverters.bufferAsJavaList(groups[i].partitions());
        for (int j = 1; j < words.length; j++) members.add(parent.partitions()[Integer.parseInt(words[j])]);
      }
      return groups;
    }
  }

  /** A partition for each line, which has a preferred location or nothing, and then some of `rdd`'s partitions. */
  public JavaRDD regroup(JavaRDD rdd, String lines) {
    Groups groups = new Groups();
    groups.lines = lines.split("\n");
    RDD joined = rdd.rdd().coalesce(groups.lines.length, false, Option.apply(groups), null);
    return joined.toJavaRDD();
  }

  public String listExecutors() {
    return Blocks.listExecutors();
  }
}
