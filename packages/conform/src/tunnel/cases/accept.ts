// What a peer must let through.

import { add } from '@underpass/checksum';
import { ip, udp } from '@underpass/codecs/wire';
import { Skip } from '../../case.ts';
import { versionOf, words } from '../../packets.ts';
import { habit, may, must, should } from '../../rule.ts';
import { type Draft, packetOf } from '../draft.ts';
import type { Peer } from '../peer.ts';
import { filler } from '../probe.ts';
import { accepts, bits, geneveOption, geneveOptions, gueSurplus, outer, unknownShim } from './checks.ts';
import {
  COMPACT,
  type Entry,
  GENEVE,
  GRE,
  GTE,
  GUE,
  LISP,
  LISP_GPE,
  LISP_GPE_DRAFT,
  NVGRE,
  type Rules,
  VXLAN,
  VXLAN_GPE,
  VXLAN_ZERO_CHECKSUM,
} from './entry.ts';

/** Where each spec says what its payload is. */
export const PAYLOAD: Rules = {
  vxlan: must(VXLAN, '5'),
  'vxlan-gpe': must(VXLAN_GPE, '3.2'),
  geneve: must(GENEVE, '3.4'),
  nvgre: must(NVGRE, '3.2'),
  'lisp-gpe': must(LISP_GPE, '3'),
  'lisp-compact': must(COMPACT, '4'),
  'lisp-compact2': must(COMPACT, '5.2'),
  anyLisp: must(LISP, '5'),
  gue: must(GUE, '5.4.1'),
  gue1: must(GUE, '4'),
  gte: must(GTE, '3.3.1'),
};

/** RFC 9305 dropped the draft's rule that unknown shims are skipped. VXLAN-GPE asks it only of transit nodes. */
const SKIPS_SHIMS: Rules = {
  gpeDraft: must(LISP_GPE_DRAFT, '3'),
  'lisp-gpe': may(LISP_GPE, '3'),
  'vxlan-gpe': may(VXLAN_GPE, '3.2'),
};

const NON_CRITICAL = 0x01;

export const ACCEPT: readonly Entry[] = [
  {
    name: 'accept/ipv4',
    rules: PAYLOAD,
    check: accepts({ what: 'IPv4 inside', version: 4, isPromised: true }),
  },
  {
    name: 'accept/ipv6',
    rules: { ...PAYLOAD, 'lisp-compact': false, 'lisp-compact2': false },
    // The host may first have to look for our MAC address.
    check: accepts({ what: 'IPv6 inside', version: 6, isPromised: true, silences: 6 }),
  },
  { name: 'accept/tcp', rules: PAYLOAD, check: accepts({ what: 'TCP inside', kind: 'tcp' }) },
  { name: 'accept/udp', rules: PAYLOAD, check: accepts({ what: 'UDP inside', kind: 'udp' }) },
  {
    name: 'accept/odd-length',
    rules: PAYLOAD,
    check: accepts(
      ...[1, 34, 35, 1001].map((length) => ({ what: `${length} bytes of data`, data: filler(length) })),
    ),
  },
  {
    name: 'accept/padding',
    rules: { gte: should(GTE, '3.8'), lisp: false, gue1: false, compact: false, any: must('RFC 894') },
    check: accepts({ what: 'padding after the inner IP packet', data: filler(1), edit: pad }),
  },
  {
    name: 'accept/zero-checksum',
    underlay: 4,
    rules: {
      vxlan: must(VXLAN, '5'),
      'vxlan-gpe': should(VXLAN_GPE, '5.3'),
      geneve: should(GENEVE, '3.3'),
      anyLisp: must(LISP, '5.3'),
      anyGue: should(GUE, '5.8.1'),
    },
    check: accepts({ what: 'no outer checksum', edit: outer({ checksum: 'zero' }) }),
  },
  {
    name: 'accept/zero-checksum',
    underlay: 6,
    rules: { lisp: must(LISP, '5.3'), vxlan: VXLAN_ZERO_CHECKSUM, compact: false, udp: may('RFC 6936', '4') },
    check: accepts({ what: 'no outer checksum', edit: outer({ checksum: 'zero' }) }),
  },
  {
    name: 'accept/computed-zero',
    rules: { 'lisp-compact2': false, udp: must('RFC 768') },
    check: accepts({ what: 'an outer checksum that computes to zero, sent as 0xffff', edit: zeroTheSum }),
  },
  {
    name: 'accept/source-port',
    rules: {
      vxlan: must(VXLAN, '5'),
      'vxlan-gpe': must(VXLAN_GPE, '4'),
      geneve: must(GENEVE, '3.3'),
      'lisp-compact2': false,
      anyLisp: must(LISP, '5.3'),
      anyGue: must(GUE, '3.1'),
    },
    check: accepts(
      ...[1, 1023, 32768, 65535].map((sourcePort) => ({
        what: `source port ${sourcePort}`,
        edit: outer({ sourcePort }),
      })),
      ({ target }) => ({
        what: "the tunnel's port as its source port",
        edit: outer({ sourcePort: target.port }),
      }),
    ),
  },
  {
    name: 'accept/flow-id',
    rules: { nvgre: must(NVGRE, '3.2') },
    check: accepts({ what: 'a flow ID of 0xa5', edit: bits('0000 0000 000000 a5') }),
  },

  // Linux and Open vSwitch drop these on purpose, so that they never misread an extension.
  {
    name: 'accept/reserved-bits',
    rules: { vxlan: habit(VXLAN, '5') },
    // These leave out the flags of the group policy and RCO extensions.
    check: accepts(
      { what: 'reserved flags set', edit: bits('42') },
      { what: 'the reserved 24 bits set', edit: bits('00 015a5a') },
      { what: 'the reserved last byte set', edit: bits('00 000000 000000 5a') },
    ),
  },
  {
    name: 'accept/reserved-bits',
    rules: { 'vxlan-gpe': habit(VXLAN_GPE, '3.1') },
    check: accepts(
      { what: 'reserved flags set', edit: bits('40') },
      { what: 'the reserved 16 bits set', edit: bits('00 015a') },
      { what: 'the reserved last byte set', edit: bits('00 0000 00 000000 5a') },
    ),
  },
  {
    name: 'accept/reserved-bits',
    rules: { geneve: must(GENEVE, '3.4') },
    check: accepts(
      { what: 'the reserved 6 bits set', edit: bits('00 3f') },
      { what: 'the reserved last byte set', edit: bits('0000 0000 000000 ff') },
    ),
  },
  {
    name: 'accept/reserved-bits',
    rules: { nvgre: must(GRE, '2.3') },
    check: accepts({ what: 'bits 6 to 12 set', edit: bits('03f8') }),
  },
  {
    name: 'accept/reserved-bits',
    rules: { 'lisp-gpe': must(LISP_GPE, '3'), anyLisp: must(LISP, '5.3') },
    // The one reserved flag of plain LISP is left clear: it is the P bit to a peer that knows LISP-GPE.
    check: accepts(
      { what: 'E set and N clear', edit: bits('20') },
      { what: 'bits set in the nonce field, and N and V clear', edit: bits('00 5a5a') },
    ),
  },
  {
    name: 'accept/nonce',
    rules: { 'lisp-gpe': must(LISP_GPE, '3'), anyLisp: must(LISP, '5.3') },
    check: accepts({ what: 'a nonce', edit: bits('80 5a5a') }),
  },

  {
    // Only critical options are a reason to drop, but section 3.5.1 lets an endpoint have no room for any.
    name: 'accept/unknown-option',
    rules: { geneve: should(GENEVE, '3.5') },
    check: accepts(
      { what: 'an unknown option of 8 bytes', edit: geneveOptions(geneveOption(NON_CRITICAL, 8)) },
      { what: 'an unknown option with no data', edit: geneveOptions(geneveOption(NON_CRITICAL, 0)) },
      {
        what: 'three unknown options',
        edit: geneveOptions(...[1, 2, 3].map((type) => geneveOption(type, type * 4))),
      },
    ),
  },
  {
    name: 'accept/option-reserved-bits',
    rules: { geneve: must(GENEVE, '3.5') },
    async check(peer) {
      await peer.ask({ what: 'an unknown option', edit: geneveOptions(geneveOption(NON_CRITICAL, 4)) });
      const edit = geneveOptions(geneveOption(NON_CRITICAL, 4, 0xe1));
      return accepts({ what: "an option's reserved bits set", edit })(peer);
    },
  },
  {
    name: 'accept/longest-options',
    rules: { geneve: may(GENEVE, '3.5.1') },
    check: accepts({
      what: '252 bytes of options',
      edit: geneveOptions(geneveOption(1, 124), geneveOption(2, 120)),
    }),
  },
  {
    name: 'accept/unknown-shim',
    rules: SKIPS_SHIMS,
    check: accepts(
      { what: 'an unknown shim of 8 bytes', edit: unknownShim(8) },
      { what: 'an unknown shim with no body', edit: unknownShim(0) },
    ),
  },
  {
    name: 'accept/longest-options',
    rules: SKIPS_SHIMS,
    check: accepts({ what: 'an unknown shim of 1020 bytes', edit: unknownShim(1020) }),
  },
  {
    name: 'accept/surplus-space',
    rules: { gue: must(GUE, '3.4'), gte: must(GUE, '3.4') },
    check: accepts({ what: '8 bytes of surplus space in its header', edit: gueSurplus(8) }),
  },
  {
    name: 'accept/longest-options',
    rules: { gue: must(GUE, '3.1'), gte: must(GUE, '3.1') },
    check: accepts({ what: 'a header of 128 bytes', edit: gueSurplus(Number.POSITIVE_INFINITY) }),
  },
  {
    name: 'accept/variant-1',
    rules: { gue: may(GUE, '4'), gte: may(GTE, '2.4') },
    check: accepts({ what: 'no GUE header', edit: omitHeader }),
  },
];

/** The bytes are not zero, so that a checksum that takes them in goes wrong. */
function pad(draft: Draft, { framing, target }: Peer): void {
  if (framing === 0 && target.plane.name !== 'gte')
    throw new Skip('only frames are padded, and the peer takes IP');
  draft.payload = Buffer.concat([draft.payload, Buffer.alloc(17, 0xaa)]);
}

/** Adding a checksum to a word under it takes the sum to zero. The source port is free to be that word. */
function zeroTheSum(draft: Draft, { target }: Peer): void {
  const field = ip.headerLength(versionOf(target.local)) + udp.Field.checksum;
  draft.sourcePort = add(draft.sourcePort, packetOf(draft, target).readUInt16BE(field));
}

function omitHeader(draft: Draft, { framing, target }: Peer): void {
  if (framing > 0 || target.instance !== 0) throw new Skip('variant 1 carries only IP, in instance 0');
  draft.header = words();
}
