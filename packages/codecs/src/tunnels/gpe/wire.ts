// The next-protocol values and shim headers of LISP-GPE (section 3), which VXLAN-GPE shares.
//
//   shim     type:8 | words after the first:8 | 0:8 | next protocol:8 | body
//   GBP      A:1 | 0:5 | version:2 | 0:8 | group policy:16
//   iOAM     namespace:16 | node words:5 | flags:4 | words free:7 | trace type:24 | 0:8 | nodes (RFC 9197)
//   RCO      { start:16 | offset:16 }, counted from the LISP header. This shim is Underpass's own.

export const NextProtocol = {
  ipv4: 0x01,
  ipv6: 0x02,
  ethernet: 0x03,
  nsh: 0x04,
  groupPolicy: 0x80,
  ioam: 0x81,
  remoteChecksum: 0xfe,
} as const;

export const Field = { type: 0, length: 1, nextProtocol: 3, body: 4 } as const;
export const HEADER_LENGTH = 4;
/** The length of the LISP-GPE or VXLAN-GPE header, whose fourth byte names the first shim. */
export const BASE_LENGTH = 8;
export const MAX_CHAIN = 16;

export const GroupPolicyField = { flags: 4, group: 6 } as const;
export const GROUP_POLICY_LENGTH = 8;
export const GROUP_POLICY_VERSION = 0x0300;
export const GroupPolicyType = { source: 0, destination: 1 } as const;

export const IoamField = { namespace: 4, lengths: 6, traceType: 8, nodes: 12 } as const;
export const IOAM_PREALLOCATED_TRACE = 0;
export const IOAM_WORDS_FREE = 0x7f;
/** The trace type whose nodes are `hop limit:8 | node id:24`. */
export const IOAM_HOP_AND_NODE = 0x800000;
export const IOAM_OVERFLOW = 0x0400;
const IOAM_NODE_WORDS = 0xf800;
const IOAM_ONE_WORD_NODES = 1 << 11;

export function isShim(nextProtocol: number): boolean {
  return nextProtocol >= 0x80;
}

/** The shim's whole length, or 0 if it runs past `end`. */
export function length(view: DataView, at: number, end: number): number {
  if (at + HEADER_LENGTH > end) return 0;
  const total = HEADER_LENGTH + view.getUint8(at + Field.length) * 4;
  return at + total <= end ? total : 0;
}

/** Every shim that Underpass writes has type 0. */
export function writeHeader(view: DataView, at: number, total: number, nextProtocol: number): void {
  view.setUint32(at, (((total - HEADER_LENGTH) / 4) << 16) | nextProtocol);
}

export function writeGroupPolicy(view: DataView, at: number, group: number): void {
  view.setUint32(at + GroupPolicyField.flags, group);
}

export function ioamLength(slots: number): number {
  return IoamField.nodes + slots * 4;
}

/** Writes a trace with room for `slots` nodes, and records `node`. A trace fills from its end. */
export function writeIoamTrace(view: DataView, at: number, slots: number, node: number): void {
  const free = slots - 1;
  view.setUint32(at + IoamField.namespace, IOAM_ONE_WORD_NODES | free);
  view.setUint32(at + IoamField.traceType, IOAM_HOP_AND_NODE << 8);
  for (let slot = 0; slot < slots; slot++)
    view.setUint32(at + IoamField.nodes + slot * 4, slot === free ? node : 0);
}

/** Whether the iOAM shim is a pre-allocated trace of hop limits and node ids alone, in the default namespace. */
export function isHopTrace(view: DataView, at: number, total: number): boolean {
  if (total < IoamField.nodes || view.getUint8(at + Field.type) !== IOAM_PREALLOCATED_TRACE) return false;
  const lengths = view.getUint16(at + IoamField.lengths);
  return (
    view.getUint16(at + IoamField.namespace) === 0 &&
    view.getUint32(at + IoamField.traceType) >>> 8 === IOAM_HOP_AND_NODE &&
    (lengths & IOAM_NODE_WORDS) === IOAM_ONE_WORD_NODES &&
    ioamLength(lengths & IOAM_WORDS_FREE) <= total
  );
}

export interface HopTrace {
  /** In the order in which they were met. */
  readonly nodes: { readonly nodeId: number; readonly hopLimit: number }[];
  /** Whether a node found no room. */
  readonly overflow: boolean;
}

/** For a shim that `isHopTrace`. */
export function readHopTrace(view: DataView, at: number): HopTrace {
  const lengths = view.getUint16(at + IoamField.lengths);
  const first = at + ioamLength(lengths & IOAM_WORDS_FREE);
  const nodes: HopTrace['nodes'] = [];
  for (let node = at + view.getUint8(at + Field.length) * 4; node >= first; node -= 4) {
    nodes.push({ nodeId: view.getUint32(node) & 0xffffff, hopLimit: view.getUint8(node) });
  }
  return { nodes, overflow: (lengths & IOAM_OVERFLOW) !== 0 };
}
