// A question about rows that may lie in many processes. Each answers for its own, and the answers are merged.

/** Requests and replies are plain data, since they may travel. */
export interface Query<Context, Request, Reply> {
  readonly name: string;
  /** It changes what a worker holds, so one that is started again must be asked it again. */
  readonly changes?: true;
  /** It needs the present weights. */
  readonly readsWeights?: true;
  answer(context: Context, request: Request): Reply | Promise<Reply>;
  /** May change and return the first. The order of the two is always that of the workers. */
  merge(first: Reply, second: Reply): Reply;
}

export type Ask<Context> = <Request, Reply>(query: Query<Context, Request, Reply>, request: Request) => Promise<Reply>;

/** Every row is here. */
export const askLocally =
  <Context>(context: Context): Ask<Context> =>
  async (query, request) =>
    query.answer(context, request);

export function addInto<T extends { length: number; [i: number]: number }>(sum: T, term: ArrayLike<number>): T {
  for (let i = 0; i < sum.length; i++) sum[i] += term[i];
  return sum;
}
