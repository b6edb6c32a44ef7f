"""Reads byte ranges of Hadoop's files on the executors.

PySpark can read a file only whole, or as lines that it decodes, and Python has no Hadoop client on an executor. So this
is an InputFormat in Java. Janino, with which Spark compiles its own queries, compiles it, so no JDK is needed.
"""

from __future__ import annotations

import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pyspark import RDD, SparkContext
from pyspark.serializers import UTF8Deserializer

NAME = "MlspecRanges"

# Janino knows no generics. A task's setting is its ranges, each `path,start,end`, with spaces between them.
SOURCE = """
import java.io.*;
import java.util.*;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.*;
import org.apache.hadoop.io.*;
import org.apache.hadoop.mapreduce.*;

public class MlspecRanges extends InputFormat {
  static final int CHUNK_BYTES = 1 << 20;

  static Path pathOf(String[] range) throws IOException {
    return new Path(java.net.URLDecoder.decode(range[0], "UTF-8"));
  }

  public List getSplits(JobContext job) throws IOException {
    Configuration conf = job.getConfiguration();
    List splits = new ArrayList();
    for (int i = 0; i < conf.getInt("mlspec.tasks", 0); i++) {
      Task task = new Task();
      task.ranges = conf.getRaw("mlspec.task." + i);
      String[] ranges = task.ranges.split(" ");
      String[] middle = ranges[ranges.length / 2].split(",");
      Path path = pathOf(middle);
      BlockLocation[] blocks = path.getFileSystem(conf).getFileBlockLocations(path, Long.parseLong(middle[1]), 1L);
      if (blocks != null && blocks.length > 0) task.hosts = blocks[0].getHosts();
      splits.add(task);
    }
    return splits;
  }

  public RecordReader createRecordReader(InputSplit split, TaskAttemptContext context) {
    return new Chunks();
  }

  public static class Task extends InputSplit implements Writable {
    String ranges;
    String[] hosts = new String[0];

    public Task() {}
    // Spark drops a split of length 0.
    public long getLength() { return 1L; }
    public String[] getLocations() { return hosts; }
    public void write(DataOutput out) throws IOException { Text.writeString(out, ranges); }
    public void readFields(DataInput in) throws IOException { ranges = Text.readString(in); }
  }

  public static class Chunks extends RecordReader {
    Configuration conf;
    String[] ranges;
    int begun;
    FSDataInputStream stream;
    long left;
    byte[] buffer = new byte[CHUNK_BYTES];
    byte[] chunk;

    public void initialize(InputSplit split, TaskAttemptContext context) {
      conf = context.getConfiguration();
      ranges = ((Task) split).ranges.split(" ");
    }

    public boolean nextKeyValue() throws IOException {
      if (stream == null) {
        if (begun == ranges.length) return false;
        String[] range = ranges[begun++].split(",");
        Path path = pathOf(range);
        long start = Long.parseLong(range[1]);
        left = range.length > 2 ? Long.parseLong(range[2]) - start : Long.MAX_VALUE;
        stream = path.getFileSystem(conf).open(path);
        if (start > 0) stream.seek(start);
      }
      int wanted = (int) Math.min(left, (long) buffer.length);
      int length = 0;
      while (length < wanted) {
        int got = stream.read(buffer, length, wanted - length);
        if (got < 0) break;
        length += got;
      }
      chunk = Arrays.copyOf(buffer, length);
      left -= length;
      if (length == 0) close();
      return true;
    }

    public Object getCurrentKey() { return NullWritable.get(); }
    public Object getCurrentValue() { return chunk; }
    public float getProgress() { return (float) begun / ranges.length; }

    public void close() throws IOException {
      if (stream != null) stream.close();
      stream = null;
    }
  }
}
"""


class RangeReader:
    def __init__(self, context: SparkContext, jar: Path) -> None:
        self.context = context
        java: Any = context
        compiler = java._jvm.org.codehaus.janino.SimpleCompiler()
        compiler.cook(SOURCE)
        with zipfile.ZipFile(jar, "w") as package:
            for name, code in compiler.getBytecodes().items():
                package.writestr(f"{name}.class", bytes(code))
        java._jsc.addJar(jar.as_uri())
        self.format = compiler.getClassLoader().loadClass(NAME)

    def read(self, tasks: Sequence[Sequence[Sequence[Any]]]) -> RDD[bytes]:
        """A partition for each task's ranges, as `FileRange` in inputs.ts. An empty chunk ends each range."""
        java: Any = self.context
        conf = java._jvm.org.apache.hadoop.conf.Configuration(java._jsc.hadoopConfiguration())
        conf.setInt("mlspec.tasks", len(tasks))
        for i, ranges in enumerate(tasks):
            listed = (",".join([quote(path), *map(str, offsets)]) for path, *offsets in ranges)
            conf.set(f"mlspec.task.{i}", " ".join(listed))
        any_class = java._jvm.java.lang.Class.forName("java.lang.Object")
        chunks = java._jsc.newAPIHadoopRDD(conf, self.format, any_class, any_class).values()
        return RDD(chunks, self.context, UTF8Deserializer(use_unicode=False))  # type: ignore[no-untyped-call]
