// Compact LISP (draft-boucadair-lisp-v6-compact-header-05): IPv4 TCP or UDP folded into IPv6 locators.
//
//   form 1   source       prefix and EID by RFC 6052 | protocol:8 | source port:16
//            destination  prefix and EID by RFC 6052 | marker:8   | destination port:16
//   form 2   source       prefix:64 | EID:32 | the LISP header's second word:32
//            destination  prefix:64 | EID:32 | marker:8 | protocol:8 | destination port:16
//
// A marker that is not zero means a fragment. Form 2 puts the source port in the outer UDP header.
// After the LISP header comes UDP's payload, or TCP from its sequence number to its window, then its options.

export type Form = 1 | 2;

export const FORM_1_PREFIX_LENGTHS: readonly number[] = [32, 40, 48, 56, 64];
export const FORM_2_PREFIX_LENGTH = 64;
export const TRUNCATED_TCP_LENGTH = 12;
/** Where form 2 keeps the LISP header's second word, counted from the source locator. */
export const FORM_2_SECOND_WORD = 12;

const ADDRESS_LENGTH = 16;
/** RFC 6052 keeps this byte zero, and the EID steps over it. */
const U_BYTE = 8;
const Form1 = { protocol: 13, sourcePort: 14, marker: 29, destinationPort: 30 } as const;
const Form2 = {
  source: 8,
  secondWord: FORM_2_SECOND_WORD,
  destination: 24,
  marker: 28,
  protocol: 29,
  destinationPort: 30,
} as const;

/** What the two locators hold. EIDs and the second word are signed 32-bit integers. */
export class Flow {
  source = 0;
  destination = 0;
  protocol = 0;
  /** Form 1 only. */
  sourcePort = 0;
  destinationPort = 0;
  /** Form 2 only. */
  secondWord = 0;
  /** A fragment with no transport header, and so no ports. */
  fragment = false;
}

export function lispHeaderLength(form: Form): number {
  return form === 1 ? 8 : 4;
}

/** `at` is the source locator, which the destination follows. Their prefixes are in place, and the rest zero. */
export function writeForm1(view: DataView, at: number, prefixLength: number, flow: Flow): void {
  embed(view, at, prefixLength, flow.source);
  embed(view, at + ADDRESS_LENGTH, prefixLength, flow.destination);
  view.setUint8(at + Form1.protocol, flow.protocol);
  view.setUint16(at + Form1.sourcePort, flow.fragment ? 0xffff : flow.sourcePort);
  view.setUint8(at + Form1.marker, flow.fragment ? 0xff : 0);
  view.setUint16(at + Form1.destinationPort, flow.fragment ? 0xffff : flow.destinationPort);
}

export function readForm1(view: DataView, at: number, prefixLength: number, flow: Flow): void {
  flow.source = extract(view, at, prefixLength);
  flow.destination = extract(view, at + ADDRESS_LENGTH, prefixLength);
  flow.protocol = view.getUint8(at + Form1.protocol);
  flow.sourcePort = view.getUint16(at + Form1.sourcePort);
  flow.fragment = view.getUint8(at + Form1.marker) !== 0;
  flow.destinationPort = view.getUint16(at + Form1.destinationPort);
}

export function writeForm2(view: DataView, at: number, flow: Flow): void {
  view.setInt32(at + Form2.source, flow.source);
  view.setInt32(at + Form2.secondWord, flow.secondWord);
  view.setInt32(at + Form2.destination, flow.destination);
  view.setUint8(at + Form2.marker, flow.fragment ? 0xff : 0);
  view.setUint8(at + Form2.protocol, flow.protocol);
  view.setUint16(at + Form2.destinationPort, flow.fragment ? 0 : flow.destinationPort);
}

export function readForm2(view: DataView, at: number, flow: Flow): void {
  flow.source = view.getInt32(at + Form2.source);
  flow.secondWord = view.getInt32(at + Form2.secondWord);
  flow.destination = view.getInt32(at + Form2.destination);
  flow.fragment = view.getUint8(at + Form2.marker) !== 0;
  flow.protocol = view.getUint8(at + Form2.protocol);
  flow.destinationPort = view.getUint16(at + Form2.destinationPort);
}

/** The EID is split around the U byte. These bits of it come before that. */
function bitsBefore(prefixLength: number): number {
  return U_BYTE * 8 - prefixLength;
}

function embed(view: DataView, at: number, prefixLength: number, eid: number): void {
  const before = bitsBefore(prefixLength);
  if (before > 0) {
    const prefix = before < 32 ? view.getInt32(at + U_BYTE - 4) & (-1 << before) : 0;
    view.setInt32(at + U_BYTE - 4, prefix | (eid >>> (32 - before)));
  }
  if (before < 32) view.setInt32(at + U_BYTE + 1, eid << before);
}

function extract(view: DataView, at: number, prefixLength: number): number {
  const before = bitsBefore(prefixLength);
  const high = before > 0 ? view.getInt32(at + U_BYTE - 4) << (32 - before) : 0;
  return before < 32 ? high | (view.getInt32(at + U_BYTE + 1) >>> before) : high;
}
