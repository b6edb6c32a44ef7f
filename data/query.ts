// A query is a map-reduce over rows that may lie in many processes. Each process answers for the rows that it holds,
// and the replies are merged.

/** Requests and replies are plain data, since they may be sent between processes. */
export interface Query<Context, Request, Reply> {
  readonly name: string;
  /** The query changes a worker's state, so a restarted worker must be asked it again. */
  readonly changes?: true;
  /** The query needs the current weights. */
  readonly readsWeights?: true;
  answer(context: Context, request: Request): Reply | Promise<Reply>;
  /** May change and return `first`. Replies are always merged in the order of the workers. */
  merge(first: Reply, second: Reply): Reply;
}

export interface Ask<Context> {
  <Request, Reply>(query: Query<Context, Request, Reply>, request: Request): Promise<Reply>;
  /** Set where every trip to the rows takes long, as a Spark job does. Queries that are asked at once share a trip. */
  readonly isBatched?: boolean;
}

/** Does two things that ask queries and do not depend on each other: at once where that saves trips, or else in turn. */
export async function askBoth<A, B>(
  { isBatched }: Pick<Ask<never>, "isBatched">,
  first: () => Promise<A>,
  second: () => Promise<B>,
): Promise<[A, B]> {
  if (!isBatched) return [await first(), await second()];
  const both = [first(), second()] as const;
  await Promise.allSettled(both);
  return [await both[0], await both[1]];
}

/** Asks queries where one process holds every row. */
export const askLocally =
  <Context>(context: Context): Ask<Context> =>
  async (query, request) =>
    query.answer(context, request);

export function addInto<T extends { length: number; [i: number]: number }>(sum: T, term: ArrayLike<number>): T {
  for (let i = 0; i < sum.length; i++) sum[i] += term[i];
  return sum;
}
