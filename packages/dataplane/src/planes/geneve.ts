import { geneve, hasCriticalOption, PLANE_TABLE } from '@underpass/codecs/wire';
import type { Packet } from '../packet.ts';
import type { SiteSettings } from '../settings.ts';
import { pullHeader, readHeader, type Specials } from './entry.ts';

/** A site knows the options that it sends itself, and drops a packet with any other critical one. */
export const GENEVE: Specials = {
  decapsulate(packet, arrival) {
    const refusal = readHeader(PLANE_TABLE.geneve, packet, arrival);
    if (refusal) return refusal;
    const isUnknown =
      arrival.kind && arrival.length > geneve.HEADER_LENGTH && hasUnknownCritical(packet, arrival.site);
    if (isUnknown && arrival.refuses('unknown-critical-option')) return 'unknown-critical-option';
    return pullHeader(packet, arrival);
  },
};

function hasUnknownCritical({ view, start }: Packet, { geneveOptions }: SiteSettings): boolean {
  return hasCriticalOption(view, start, (_view, at) =>
    geneveOptions.some((known) => geneve.isOption(view, at, known)),
  );
}
