import { shim } from '@underpass/codecs/wire';
import type { Arrival } from '../arrival.ts';

/**
 * A site with a node id adds itself to the iOAM trace of a header that has been pulled. If the trace is full,
 * the site marks it as overflowed (RFC 9197, section 4.4.1).
 */
export function recordNode({ arena: { view }, ioam: at, site, outer }: Arrival): void {
  if (!site.ioam) return;
  const lengths = view.getUint16(at + shim.IoamField.lengths);
  const free = lengths & shim.IOAM_WORDS_FREE;
  view.setUint16(at + shim.IoamField.lengths, free === 0 ? lengths | shim.IOAM_OVERFLOW : lengths - 1);
  if (free > 0) view.setUint32(at + shim.ioamLength(free - 1), (outer.ttl << 24) | site.ioam.nodeId);
}
