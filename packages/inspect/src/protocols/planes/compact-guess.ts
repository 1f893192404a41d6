// Compact LISP shares its port and its flag bit with LISP-GPE, and an endpoint tells them apart by its own
// locator prefixes. An observer does not know those, so it goes by the shape of the addresses.

import { compact, ipv6, Protocol } from '@underpass/codecs/wire';

const flow = new compact.Flow();
const LONGEST_PREFIX = Math.max(...compact.FORM_1_PREFIX_LENGTHS);
const scratch = new DataView(new ArrayBuffer(2 * ipv6.ADDRESS_LENGTH));

/** The form whose locators the two IPv6 addresses at `at` could be. No addresses fit both. */
export function guessCompactForm(view: DataView, at: number): compact.Form | undefined {
  compact.readForm1(view, at, LONGEST_PREFIX, flow);
  if (isCarried(flow)) return 1;
  compact.readForm2(view, at, flow);
  return isCarried(flow) ? 2 : undefined;
}

/** The shortest prefix that leaves only zeros between EID and suffix. It is wrong if both EIDs end in .0. */
export function guessCompactPrefixLength(view: DataView, at: number): number {
  return compact.FORM_1_PREFIX_LENGTHS.find((length) => isRebuiltWith(length, view, at)) ?? LONGEST_PREFIX;
}

export function readCompactFlow(view: DataView, at: number, form: compact.Form): compact.Flow {
  if (form === 1) compact.readForm1(view, at, guessCompactPrefixLength(view, at), flow);
  else compact.readForm2(view, at, flow);
  return flow;
}

function isCarried({ protocol, fragment }: compact.Flow): boolean {
  return !fragment && (protocol === Protocol.tcp || protocol === Protocol.udp);
}

function isRebuiltWith(prefixLength: number, view: DataView, at: number): boolean {
  for (let index = 0; index < scratch.byteLength; index++) {
    const inPrefix = index % ipv6.ADDRESS_LENGTH < prefixLength / 8;
    scratch.setUint8(index, inPrefix ? view.getUint8(at + index) : 0);
  }
  compact.readForm1(view, at, prefixLength, flow);
  compact.writeForm1(scratch, 0, prefixLength, flow);
  for (let index = 0; index < scratch.byteLength; index += 4) {
    if (scratch.getInt32(index) !== view.getInt32(at + index)) return false;
  }
  return true;
}
