import type { Span } from '../walk/span.ts';
import { CAUSES, type Cause } from './causes.ts';

/** From the worst. A packet has the first that any of its findings has. */
export const PACKET_VERDICTS = ['bad', 'malformed', 'truncated', 'partial', 'unchecked', 'good'] as const;
export type PacketVerdict = (typeof PACKET_VERDICTS)[number];

/** What was found of one checksum or, if it has a `detail`, a note on a layer. */
export interface Finding {
  /** The protocol, or a name such as `gue-crc` for its second checksum. */
  readonly layer: string;
  /** Other findings, and other packets, may give it a better one. */
  cause: Cause;
  /** Of its span, in the outline of its packet. */
  readonly depth: number;
  /** Where in the packet the checksum's field lies, or the layer that a note is on. */
  readonly offset: number;
  /** Null where the bytes do not tell. */
  readonly found: number | null;
  expected: number | null;
  readonly detail: string | undefined;
  /** What `offset` counts in: the record itself, or a datagram or GTE message that it completes. */
  origin: 'record' | 'datagram' | 'message';
  /** Named by whoever groups findings by flow. */
  flow: string | undefined;
}

const RANKS = new Map(
  Object.entries(CAUSES).map(([cause, { verdict }]) => {
    const rank = (PACKET_VERDICTS as readonly string[]).indexOf(verdict);
    return [cause, rank < 0 ? PACKET_VERDICTS.length : rank];
  }),
);

export function finding(
  span: Span,
  cause: Cause,
  offset: number,
  found: number | null,
  expected: number | null,
  layer: string = span.kind,
): Finding {
  return {
    layer,
    cause,
    depth: span.depth,
    offset,
    found,
    expected,
    detail: undefined,
    origin: 'record',
    flow: undefined,
  };
}

export function note(
  { kind, depth, start }: Pick<Span, 'kind' | 'depth' | 'start'>,
  cause: Cause,
  detail: string,
): Finding {
  return {
    layer: kind,
    cause,
    depth,
    offset: start,
    found: null,
    expected: null,
    detail,
    origin: 'record',
    flow: undefined,
  };
}

export function verdictOf(findings: readonly Finding[]): PacketVerdict {
  let worst: number = PACKET_VERDICTS.length;
  for (const { cause } of findings) {
    if (cause !== 'matches') worst = Math.min(worst, RANKS.get(cause) ?? worst);
  }
  return worst < PACKET_VERDICTS.length ? (PACKET_VERDICTS[worst] as PacketVerdict) : 'good';
}

export function isBad({ cause }: Finding): boolean {
  return CAUSES[cause].verdict === 'bad';
}

export function isPartial({ cause }: Finding): boolean {
  return CAUSES[cause].verdict === 'partial';
}
