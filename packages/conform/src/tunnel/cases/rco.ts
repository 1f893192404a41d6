// Remote Checksum Offload. It is optional, but a peer that takes it for one packet must take it for all.

import { finish, sum } from '@underpass/checksum';
import { gre, gue, ip, tcp as tcpHeader, vxlan } from '@underpass/codecs/wire';
import { Skip } from '../../case.ts';
import { viewOf, words } from '../../packets.ts';
import { must } from '../../rule.ts';
import type { Draft } from '../draft.ts';
import type { Craft, Peer } from '../peer.ts';
import { filler } from '../probe.ts';
import { accepts, refuses, remembered } from './checks.ts';
import { type Check, type Entry, GUE_EXTENSIONS, RCO, type Rules, recommended } from './entry.ts';

/** One way to announce a checksum. */
interface Form {
  readonly name: string;
  readonly rules: Rules;
  /** Whether its spec requires a drop for offsets outside the packet. The RCO draft itself does not say. */
  readonly requiresBounds?: true;
  /** Turns the header that the engine writes into this form. */
  convert?(draft: Draft): void;
  /** Moves the announced checksum past the end of the packet, in each way that the form can. */
  readonly misplace: Readonly<Record<string, (header: Buffer) => void>>;
}

const FAR = 0x3ff0;
/** For a header that ends in `start:16 | offset:16`, but for `after` further bytes. */
const misplacePair = (after: (header: Buffer) => number = () => 0): Form['misplace'] => ({
  'a start': (header) => header.set(words(FAR, FAR + 16), header.length - after(header) - 4),
  'an offset': (header) => header.set(words(FAR), header.length - after(header) - 2),
});
const misplaceInGue = misplacePair((header) => header.length - gue.headerLength(viewOf(header), 0));

const FORMS: readonly Form[] = [
  {
    name: 'rco',
    rules: { vxlan: must(RCO, '3.3') },
    misplace: {
      'a start': (header) => header.writeUInt8(vxlan.encodeRemote(254, 0), vxlan.Field.remoteChecksum),
    },
  },
  {
    name: 'rco',
    rules: { geneve: must(RCO, '3.3'), 'lisp-gpe': must(RCO, '3.3') },
    misplace: misplacePair(),
  },
  {
    name: 'rco',
    rules: { nvgre: must(RCO, '3.3') },
    misplace: {
      'a start': (header) => header.writeUInt16BE(gre.encodeRemote(FAR, 0), gre.Field.remoteChecksum),
    },
  },
  {
    name: 'rco',
    rules: { gue: must(GUE_EXTENSIONS, '7.2.2'), gte: must(GUE_EXTENSIONS, '7.2.2') },
    requiresBounds: true,
    convert: (draft) => respell(draft, gue.Flag.remoteChecksum),
    misplace: misplaceInGue,
  },
  {
    name: 'rco-linux',
    rules: { gue: must(RCO, '3.3') },
    convert: (draft) => respell(draft, gue.Flag.linuxPrivate),
    misplace: misplaceInGue,
  },
];

export const REMOTE_CHECKSUM: readonly Entry[] = FORMS.flatMap((form) => {
  const { name, rules } = form;
  const craft = (what: string, more: Craft): Craft => ({ what, rco: true, edit: form.convert, ...more });
  const tcp = craft('RCO on TCP', { kind: 'tcp' });
  const udp = craft('RCO on UDP', { kind: 'udp' });
  const given = ifTaken(tcp, udp);
  const outside = Object.entries(form.misplace).map(([what, misplace]) =>
    craft(`${what} for RCO outside it`, {
      kind: 'tcp',
      edit(draft, peer) {
        form.convert?.(draft);
        misplace(draft.header);
        completeChecksum(draft, peer);
      },
    }),
  );
  return [
    {
      name: `accept/${name}`,
      rules,
      check: given(accepts(udp, tcp, { ...tcp, what: 'RCO on TCP of odd length', data: filler(333) })),
    },
    {
      name: `accept/${name}-ipv6`,
      rules,
      check: given(
        accepts(...[tcp, udp].map((each) => ({ ...each, what: `${each.what} over IPv6`, version: 6 }))),
      ),
    },
    {
      name: `refuse/${name}-outside`,
      rules: form.requiresBounds ? rules : recommended(rules),
      check: given(refuses(...outside)),
    },
  ];
});

/** Makes checks that are skipped unless the peer takes one of these packets. */
function ifTaken(tcp: Craft, udp: Craft): (check: Check) => Check {
  const isTaken = remembered(async (peer) => {
    const overTcp = await peer.exchange(tcp).catch((error) => {
      if (!(error instanceof Skip)) throw error;
    });
    return Boolean(overTcp?.answer ?? (await peer.exchange({ ...udp, silences: 1 })).answer);
  });
  return (check) => async (peer) => {
    if (await isTaken(peer)) return check(peer);
    throw new Skip('the spec leaves this to the peer: it dropped packets with RCO in this form');
  };
}

/** Writes a GUE header's RCO option again, under the draft's flag or under Linux's. */
function respell(draft: Draft, flag: number): void {
  const { header } = draft;
  const before = new gue.Layout();
  before.parse(viewOf(header), 0, header.length);
  const after = new gue.Layout();
  after.arrange((before.flags & gue.Flag.group) | flag);
  const written = Buffer.alloc(after.length);
  after.write(viewOf(written), 0, header.readUInt8(gue.Field.protocol));
  if (before.group) header.copy(written, after.group, before.group, before.group + 4);
  header.copy(written, after.remoteChecksum, before.remoteChecksum, before.remoteChecksum + 4);
  draft.header = Buffer.concat([written, header.subarray(before.length)]);
}

/** So the host would take the packet, and only the peer can be the one that drops it. */
function completeChecksum({ payload }: Draft, { framing, target }: Peer): void {
  const segment = payload.subarray(framing + ip.headerLength(target.hosts[0].version));
  segment.writeUInt16BE(finish(sum(segment)), tcpHeader.Field.checksum);
}
