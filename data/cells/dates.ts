// Dates and times of typed formats as ISO 8601 text, with every digit.

const NANOS_PER_SECOND = 1_000_000_000n;
const MILLIS_PER_DAY = 86_400_000;

/** Empty for a whole second; else 3, 6 or 9 digits. */
const formatFraction = (nanos: bigint): string =>
  nanos === 0n
    ? ""
    : `.${String(nanos)
        .padStart(9, "0")
        .replace(/(000)+$/, "")}`;

/** Undefined past the year 275760, the last that a Date holds. */
function toIso(millis: number): string | undefined {
  const date = new Date(millis);
  return Number.isNaN(date.getTime()) ? undefined : date.toISOString();
}

/** `days` count from 1970. */
export const formatDate = (days: number): string => toIso(days * MILLIS_PER_DAY)?.split("T")[0] ?? `day ${days}`;

/** `nanos` count from 1970. No zone is added. */
export function formatTimestamp(nanos: bigint): string {
  const fraction = ((nanos % NANOS_PER_SECOND) + NANOS_PER_SECOND) % NANOS_PER_SECOND;
  const seconds = Number((nanos - fraction) / NANOS_PER_SECOND);
  return (toIso(seconds * 1000)?.slice(0, -".000Z".length) ?? `second ${seconds}`) + formatFraction(fraction);
}

/** `nanos` count from midnight. */
export const formatTime = (nanos: bigint): string => formatTimestamp(nanos).replace(/^.*T/, "");
