import { EtherType, Space } from '../../net/numbers.ts';
import { defineFormat, encodeOneRemote, type Format, type Outgoing } from '../format.ts';
import { describeGre } from './fields.ts';
import * as gre from './wire.ts';

const { Field, Flag } = gre;

/** It reads any GRE of version 0, and writes NVGRE. */
export const nvgreFormat: Format = defineFormat({
  title: 'NVGRE (RFC 7637)',
  payloads: ['ethernet'],

  read(view, at, end, header) {
    if (!header.open(at, gre.HEADER_LENGTH, end)) return;
    const flags = view.getUint16(at);
    if (flags & gre.VERSION) return header.fail('version', 'its version is not 0');
    if (!header.claim(at, gre.headerLength(flags), end)) return;
    if (flags & gre.UNSUPPORTED_FLAGS)
      return header.fail('unreadable', 'GRE with the source routing of RFC 1701');
    header.dependsOnPayload = (flags & (Flag.checksum | Flag.sequence)) !== 0;
    if (flags & Flag.key) {
      header.readInstance(view, at + gre.keyField(flags), 3);
      header.entropy = view.getUint8(header.instanceAt + 3);
    }
    if (flags & Flag.checksum && gre.hasRemote(view, at)) {
      const start = header.payload + gre.remoteStart(view, at);
      header.addRemote(start, start + gre.remoteOffset(view, at));
    }
    header.announce(Space.etherType, view.getUint16(at + Field.etherType));
  },

  length: (outgoing) => gre.headerLength(flagsFor(outgoing)),
  write(view, at, outgoing) {
    const flags = flagsFor(outgoing);
    view.setInt32(at, (flags << 16) | EtherType.ethernet);
    if (flags & Flag.checksum)
      view.setInt32(
        at + Field.checksum,
        encodeOneRemote(outgoing, at + gre.headerLength(flags), gre.encodeRemote),
      );
    // GRE has no port, so the flow's entropy goes into the key. Linux matches a tunnel by the whole
    // key, and so needs a fixed one: a site gets that by having a single source port.
    view.setInt32(at + gre.keyField(flags), (outgoing.instance << 8) | (outgoing.sourcePort & 0xff));
  },
  isReusable: () => false,
  remoteRoom: (_outgoing, start) => Number(gre.canEncodeRemote(start)),
  describe: describeGre,
});

function flagsFor({ hasChecksum }: Outgoing): number {
  return Flag.key | (hasChecksum ? Flag.checksum : 0);
}
