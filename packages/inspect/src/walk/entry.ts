import type { SumMemory } from '@underpass/checksum';
import type { Part, PlaneName, Space, SpaceName } from '@underpass/codecs/wire';
import type { Fragment } from '@underpass/dataplane';
import type { Fields } from '../dissect/fields.ts';
import type { Finding } from '../judge/finding.ts';
import type { RemoteChecksums } from './remote-checksums.ts';
import type { Role, Span } from './span.ts';

/** The entry of the layer that follows, or undefined where the walk ends. */
export type Next = Entry | undefined;

/** Judges one checksum of a layer as it stands, and changes nothing. Undefined if the layer has no such checksum. */
export type Rule = (span: Span, walk: Walk, memory: SumMemory) => Finding | undefined;

/** All that is known of one protocol. */
export interface Entry {
  readonly name: string;
  readonly role: Role;
  readonly announcedBy: Readonly<Partial<Record<SpaceName, readonly number[]>>>;
  /** Whether to look for it on ports that are not its own. */
  readonly isFoundAnywhere: boolean;
  /**
   * Whether what `carrier` carries is of this protocol. Unless the port already suggests so (`isExpected`),
   * that takes evidence which ordinary traffic does not give by chance.
   */
  readonly recognises: (view: DataView, carrier: Span, isExpected: boolean) => boolean;
  /** Measures the header. */
  readonly step: (span: Span, walk: Walk) => Next;
  /** Lists the header's fields, and returns its summary. */
  readonly describe: (fields: Fields, span: Span) => string;
  /** The extensions that end its header, if each is shown as a layer. */
  readonly parts: ((view: DataView, span: Span) => Iterable<Part>) | undefined;
  readonly rules: readonly Rule[];
  /** Whether its checksum looks left to offload. It sums no payload, so it can spare a packet the rules. */
  readonly looksUnfinished: (span: Span, walk: Walk) => boolean;
  /** What the layer holds, if that is a fragment. */
  readonly piece: ((span: Span, view: DataView) => Piece | undefined) | undefined;
}

/** One fragment. Its bytes are views of the packet that was walked. */
export interface Piece extends Fragment {
  /** The span whose payload it is. */
  readonly depth: number;
  /** Mends `head`, at the start of the whole datagram. Returns false if it cannot state so great a length. */
  readonly seal: (whole: DataView) => boolean;
  /** How to read the whole datagram. */
  readonly link: 'ip' | 'gue';
  readonly addressSum: number;
}

/** The walk in progress, as entries see it. */
export interface Walk {
  readonly view: DataView;
  readonly count: number;
  readonly remoteChecksums: RemoteChecksums;
  /** For a GTE message: the two ports of its connection, added together. */
  readonly connectionPorts: number;
  /** The packet is a message of a GTE stream. */
  readonly isInStream: boolean;
  /** Bytes of the packet are missing from the capture. */
  isCut: boolean;
  /** What made this copy may have cut it short without saying so. The next IP header settles that. */
  mayBeCut: boolean;
  /** For the next span. A step sets these when its header decides them. */
  nextWithin: Span['within'];
  nextAddressSum: number;

  at(depth: number): Span;
  /** The entry that a number stands for. One that no entry claims gives an unread layer. */
  announce(space: Space, number: number): Entry;
  /** The entry that a number stands for, if there is one. It leaves the walk as it is. */
  lookUp(space: Space, number: number): Entry | undefined;
  /** The entry for the IP packet that follows `span`, by its version. */
  announceIp(span: Span): Entry;
  /** The entry for what a UDP or TCP header carries. */
  announceByPort(space: Space, carrier: Span): Entry;
  /** What follows may hold checksums, and cannot be read. */
  announceUnread(name: string): Entry;
  /** For protocols that share a number: hands `span` to the one that it turns out to be. */
  become(span: Span, entry: Entry | PlaneName): Next;
}

/** Fills in what most protocols have in common, and gives them all one shape for the walk's call sites. */
export function defineEntry(
  entry: Pick<Entry, 'name' | 'role' | 'step' | 'describe'> & Partial<Entry>,
): Entry {
  return {
    name: entry.name,
    role: entry.role,
    announcedBy: entry.announcedBy ?? {},
    isFoundAnywhere: entry.isFoundAnywhere ?? false,
    recognises: entry.recognises ?? (() => true),
    step: entry.step,
    describe: entry.describe,
    parts: entry.parts,
    rules: entry.rules ?? [],
    looksUnfinished: entry.looksUnfinished ?? (() => false),
    piece: entry.piece,
  };
}

export function bytesOf(view: DataView, start: number, end: number): Uint8Array {
  return new Uint8Array(view.buffer, view.byteOffset + start, end - start);
}
