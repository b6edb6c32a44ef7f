package mlspec;

import java.io.*;
import java.util.*;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.BlockLocation;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.io.NullWritable;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.io.Writable;
import org.apache.hadoop.mapreduce.InputFormat;
import org.apache.hadoop.mapreduce.InputSplit;
import org.apache.hadoop.mapreduce.JobContext;
import org.apache.hadoop.mapreduce.RecordReader;
import org.apache.hadoop.mapreduce.TaskAttemptContext;

/**
 * Reads byte ranges of Hadoop's files. Spark itself reads a file only whole, or as lines that it decodes. A task's
 * setting is its ranges, each `path,start,end`, with spaces between them. An empty chunk ends each range.
 */
public class Ranges extends InputFormat {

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
    public long getLength() {
      return 1L;
    }

    public String[] getLocations() {
      return hosts;
    }

    public void write(DataOutput out) throws IOException {
      Text.writeString(out, ranges);
    }

    public void readFields(DataInput in) throws IOException {
      ranges = Text.readString(in);
    }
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

    public Object getCurrentKey() {
      return NullWritable.get();
    }

    public Object getCurrentValue() {
      return chunk;
    }

    public float getProgress() {
      return (float) begun / ranges.length;
    }

    public void close() throws IOException {
      if (stream != null) stream.close();
      stream = null;
    }
  }
}
