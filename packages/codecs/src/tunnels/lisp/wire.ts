// The LISP data header (RFC 9300) and its Generic Protocol Extension (draft-ietf-lisp-gpe-07).
//
//   LISP   N L E V I 0 K K | nonce, or two versions:24          | instance:24 | locator status:8
//   GPE    N L E V I 1 K K | nonce, or two versions:16 | next:8 | as above
//
// Without I, the locator-status bits fill the second word. The compact header calls the P bit C,
// and keeps LISP's widths.

export const Field = { flags: 0, nextProtocol: 3, secondWord: 4 } as const;
export const HEADER_LENGTH = 8;
export const Flag = {
  nonce: 0x80,
  locatorStatus: 0x40,
  echoRequest: 0x20,
  versions: 0x10,
  instance: 0x08,
  protocol: 0x04,
  compact: 0x04,
  key: 0x03,
} as const;

/** The bits that the nonce, or the two versions together, may take. */
export const Width = { lisp: 24, gpe: 16 } as const;

/** What tunnel routers tell each other in the header. A field counts only if its flag is set. */
export class Signals {
  /** Any of the N, L, E and V flags. A nonce displaces the versions. */
  flags = 0;
  nonce = 0;
  sourceVersion = 0;
  destinationVersion = 0;
  locatorStatus = 0;
}

/** `flags` holds I, and P or C. A value too wide for its field keeps its low bits. */
export function firstWord(signals: Signals, flags: number, width: number): number {
  let allFlags = flags | (signals.flags & Flag.locatorStatus);
  let value = 0;
  if (signals.flags & Flag.nonce) {
    allFlags |= signals.flags & (Flag.nonce | Flag.echoRequest);
    value = signals.nonce & mask(width);
  } else if (signals.flags & Flag.versions) {
    const half = width >> 1;
    allFlags |= Flag.versions;
    value = ((signals.sourceVersion & mask(half)) << half) | (signals.destinationVersion & mask(half));
  }
  return (allFlags << 24) | (value << (Width.lisp - width));
}

export function secondWord(signals: Signals, flags: number, instance: number): number {
  const status = signals.flags & Flag.locatorStatus ? signals.locatorStatus : 0;
  return flags & Flag.instance ? (instance << 8) | (status & 0xff) : status | 0;
}

/** Fills `signals` from a header's two words, and returns its instance. */
export function readWords(first: number, second: number, width: number, signals: Signals): number {
  const flags = first >>> 24;
  const value = (first & mask(Width.lisp)) >> (Width.lisp - width);
  signals.flags = flags & Flag.locatorStatus;
  if (flags & Flag.nonce) {
    signals.flags |= flags & (Flag.nonce | Flag.echoRequest);
    signals.nonce = value;
  } else if (flags & Flag.versions) {
    signals.flags |= Flag.versions;
    signals.sourceVersion = value >> (width >> 1);
    signals.destinationVersion = value & mask(width >> 1);
  }
  if (flags & Flag.locatorStatus)
    signals.locatorStatus = flags & Flag.instance ? second & 0xff : second >>> 0;
  return flags & Flag.instance ? second >>> 8 : 0;
}

function mask(bits: number): number {
  return (1 << bits) - 1;
}
