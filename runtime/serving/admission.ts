// Bounds what the server holds: bodies that are arriving, waiting or being scored, and replies that are not yet sent.
// Each size of request has a room of its own, so that large ones cannot crowd out small ones.
import { HttpError } from "./reply.js";

export const SIZES = ["small", "medium", "large"] as const;
export type Size = (typeof SIZES)[number];

/** Parsing this much JSON takes under a millisecond. */
const MAX_SMALL_BYTES = 1 << 14;
/** And this much, tens of milliseconds. It is enough for a 224 by 224 colour image. */
const MAX_MEDIUM_BYTES = 1 << 20;

/** A request counts for at least `minBytes`, which bounds their number too: a short body may hold much work. */
const ROOMS: Readonly<Record<Size, { readonly share: number; readonly minBytes: number }>> = {
  small: { share: 1 / 8, minBytes: 1 << 12 },
  medium: { share: 1 / 8, minBytes: MAX_SMALL_BYTES },
  large: { share: 3 / 4, minBytes: MAX_MEDIUM_BYTES },
};

export const sizeOf = (bytes: number): Size =>
  bytes <= MAX_SMALL_BYTES ? "small" : bytes <= MAX_MEDIUM_BYTES ? "medium" : "large";

export interface Room {
  readonly capacity: number;
  bytes: number;
  /** The part of `bytes` that is replies. */
  replyBytes: number;
  requests: number;
  rejections: number;
}

export type Rooms = Readonly<Record<Size, Room>>;

export function createRooms(maxQueue: number): Rooms {
  const create = (size: Size): Room => {
    const capacity = Math.ceil(maxQueue * ROOMS[size].share);
    return { capacity, bytes: 0, replyBytes: 0, requests: 0, rejections: 0 };
  };
  return { small: create("small"), medium: create("medium"), large: create("large") };
}

/** Made once, since refusing must be cheap when the server is busiest. */
export const BUSY = new HttpError(503, "the server has too much work queued; try again shortly", {
  "retry-after": "1",
});

/** One request's share of the rooms. */
export class Ticket {
  private room?: Room;
  private bytes = 0;
  private isReply = false;

  constructor(private readonly rooms: Rooms) {}

  private enter(room: Room, bytes: number): void {
    this.room = room;
    this.bytes = bytes;
    room.bytes += bytes;
    room.requests++;
    if (this.isReply) room.replyBytes += bytes;
  }

  /** Replaces what the ticket held. An empty room takes any request, or one over its capacity could never be served. */
  hold(size: Size, bodyBytes: number): boolean {
    this.release();
    const room = this.rooms[size];
    const bytes = Math.max(bodyBytes, ROOMS[size].minBytes);
    const fits = room.requests === 0 || room.bytes + bytes <= room.capacity;
    if (fits) this.enter(room, bytes);
    else room.rejections++;
    return fits;
  }

  /** A reply may be far longer than its request, so none is begun in a room that unread replies have filled. */
  mayStart(): boolean {
    const { room } = this;
    if (!room || room.replyBytes < room.capacity) return true;
    room.rejections++;
    return false;
  }

  /** Holds the reply in place of the body. A long one moves to the room of its size. */
  holdReply(bytes: number): void {
    const { room, rooms } = this;
    if (!room) return;
    this.release();
    this.isReply = true;
    this.enter(sizeOf(bytes) === "small" || room === rooms.large ? room : rooms[sizeOf(bytes)], bytes);
  }

  release(): void {
    const { room, bytes } = this;
    if (!room) return;
    room.bytes -= bytes;
    room.requests--;
    if (this.isReply) room.replyBytes -= bytes;
    this.room = undefined;
  }
}
