import type { FieldList, Part } from './fields.ts';
import type { Header, PayloadKind } from './header.ts';
import { Signals } from './lisp/wire.ts';

export interface GeneveOption {
  readonly class: number;
  /** With the critical bit, 0x80. */
  readonly type: number;
  /** A multiple of 4 bytes, up to 124. */
  readonly data: Uint8Array;
}

/** What a sender wants a tunnel header to say. Each format writes the parts that it has fields for. */
export class Outgoing {
  kind: PayloadKind = 'ipv4';
  instance = 0;
  signals: Signals = new Signals();
  groupPolicy: number | undefined = undefined;
  /** An iOAM trace to start, with room for `slots` nodes. */
  trace: { readonly nodeId: number; readonly slots: number } | undefined = undefined;
  options: readonly GeneveOption[] = [];
  /** The TTL of the outer IP header. */
  ttl = 0;
  /** The outer source port, which is a hash of the inner flow. GRE has no ports, and puts some of it in its key. */
  sourcePort = 0;
  /** Whether the packet is to have an outer checksum. */
  hasChecksum = false;
  /** The checksums to leave to the receiver by RCO, as offsets into the view. See `Header`. */
  readonly remoteStarts: number[] = [];
  readonly remoteFields: number[] = [];
  remoteCount = 0;
}

/** One tunnel header's format. It knows its own bytes and applies no policy, so that every tool can share it. */
export interface Format {
  readonly title: string;
  /** What a sender may put in it. If that is only Ethernet, IP packets are given a frame for the trip. */
  readonly payloads: readonly PayloadKind[];
  /** The inner checksum is not sent, which makes the outer one mandatory. */
  readonly omitsInnerChecksum: boolean;
  /** The header is distinctive enough for the capture tools to look for it on any UDP port. */
  readonly isDistinctive: boolean;

  /** Where several planes share a port, whether the header at `at` is of this one. */
  recognises(view: DataView, at: number, end: number): boolean;
  /**
   * Fills `header` from the bytes at `at`, and reads nothing from `end` on. It must not throw or allocate.
   * The engine caches the result under the header's bytes and the payload's first four bits. A reader that looks
   * at any other byte must therefore set `header.dependsOnPayload`.
   */
  read(view: DataView, at: number, end: number, header: Header): void;

  /** How many bytes `write` needs. */
  length(outgoing: Outgoing): number;
  /** Writes the header at `at`. The payload is already in place behind it. */
  write(view: DataView, at: number, outgoing: Outgoing): void;
  /** Whether `write` ignores the TTL and the source port, so that the engine may reuse the bytes that it wrote. */
  isReusable(outgoing: Outgoing): boolean;
  /** How many checksums the header can leave to the receiver, if their sums start up to `start` bytes into the payload. */
  remoteRoom(outgoing: Outgoing, start: number): number;

  /** Lists the header's fields for `decode`, and returns a few words that sum it up. */
  describe(fields: FieldList): string;
  /** The extensions at the end of the header in `[at, end)` that `decode` shows as layers of their own. */
  parts(view: DataView, at: number, end: number): Iterable<Part>;
}

/** Fills in what most formats have in common. It also gives them all one shape, which keeps V8's call sites fast. */
export function defineFormat(
  format: Pick<Format, 'title' | 'payloads' | 'read' | 'describe'> & Partial<Format>,
): Format {
  return {
    title: format.title,
    payloads: format.payloads,
    omitsInnerChecksum: format.omitsInnerChecksum ?? false,
    isDistinctive: format.isDistinctive ?? false,
    recognises: format.recognises ?? (() => true),
    read: format.read,
    length: format.length ?? (() => 0),
    write: format.write ?? (() => {}),
    isReusable: format.isReusable ?? (() => true),
    remoteRoom: format.remoteRoom ?? (() => 0),
    describe: format.describe,
    parts: format.parts ?? (() => []),
  };
}

export const REMOTE_PAIR_LENGTH = 4;

/** Writes `start:16 | offset:16` for each checksum that is left to the receiver. Both numbers count from `base`. */
export function writeRemotePairs(view: DataView, at: number, outgoing: Outgoing, base: number): void {
  for (let index = 0; index < outgoing.remoteCount; index++) {
    const start = (outgoing.remoteStarts[index] ?? 0) - base;
    const field = (outgoing.remoteFields[index] ?? 0) - base;
    view.setInt32(at + index * REMOTE_PAIR_LENGTH, (start << 16) | field);
  }
}

/** For a header with room for one checksum: `encode` gets its start, counted from `payload`, and its field's distance from that. */
export function encodeOneRemote(
  { remoteCount, remoteStarts, remoteFields }: Outgoing,
  payload: number,
  encode: (start: number, offset: number) => number,
): number {
  const start = remoteStarts[0] ?? 0;
  return remoteCount > 0 ? encode(start - payload, (remoteFields[0] ?? 0) - start) : 0;
}
