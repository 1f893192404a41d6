// What a peer must drop. In each packet, what is inside is sound, so a host that got it would answer.

import { EtherType, ethernet, geneve, gue } from '@underpass/codecs/wire';
import { Skip } from '../../case.ts';
import { words } from '../../packets.ts';
import { may, must, should } from '../../rule.ts';
import type { Draft } from '../draft.ts';
import type { Craft, Peer } from '../peer.ts';
import { filler } from '../probe.ts';
import { PAYLOAD } from './accept.ts';
import {
  bits,
  both,
  byte,
  geneveOption,
  geneveOptions,
  NEXT_PROTOCOL,
  outer,
  refuses,
  unknownShim,
} from './checks.ts';
import {
  type Entry,
  GENEVE,
  GRE,
  GUE,
  GUE_EXTENSIONS,
  LISP,
  LISP_GPE,
  NVGRE,
  type Rules,
  VXLAN,
  VXLAN_GPE,
} from './entry.ts';

/** Where each spec says that an instance keeps networks apart. Geneve leaves its VNI's meaning to the control plane. */
export const INSTANCE: Rules = {
  vxlan: must(VXLAN, '5'),
  'vxlan-gpe': must(VXLAN_GPE, '3.1'),
  geneve: should(GENEVE, '3.4'),
  nvgre: must(NVGRE, '3.2'),
  anyLisp: must(LISP, '8'),
};

/** Set aside for experiments. */
const UNKNOWN_NEXT_PROTOCOL = 0x7e;
const MISSING = 8;
/** As long as the bad options. A flow cache that is keyed on the length alone then lets those through. */
const HARMLESS_OPTION: Craft = { edit: geneveOptions(geneveOption(1, 4)) };

export const REFUSE: readonly Entry[] = [
  {
    // VXLAN and LISP let a receiver choose not to verify it.
    name: 'refuse/bad-checksum',
    rules: {
      vxlan: may(VXLAN, '5'),
      geneve: must(GENEVE, '3.3'),
      anyLisp: may(LISP, '5.3'),
      anyGue: must(GUE, '5.8'),
      udp: must('RFC 1122', '4.1.3.4'),
    },
    check: refuses({ what: 'a wrong outer checksum', edit: outer({ checksum: 'bad' }) }),
  },
  {
    // GUE's is the group identifier, whose meaning the two ends agree on.
    name: 'refuse/wrong-instance',
    rules: { ...INSTANCE, gue: should(GUE_EXTENSIONS, '3.2'), gte: should(GUE_EXTENSIONS, '3.2') },
    // Far from the peer's own, which its neighbours may share a bridge with. Each differs in one byte.
    check: refuses(...[0x000080, 0x008000, 0x800000].map(otherInstance)),
  },
  {
    name: 'refuse/no-instance',
    rules: { vxlan: should(VXLAN, '5') },
    check: refuses({ what: 'the I flag clear', edit: byte(0, 0) }),
  },
  {
    name: 'refuse/unknown-version',
    rules: { geneve: must(GENEVE, '3.4') },
    check: refuses({ what: 'version 1', edit: bits('40') }, { what: 'version 2', edit: bits('80') }),
  },
  {
    name: 'refuse/unknown-version',
    rules: { 'vxlan-gpe': must(VXLAN_GPE, '3.1') },
    check: refuses({ what: 'version 1', edit: bits('10') }, { what: 'version 2', edit: bits('20') }),
  },
  {
    name: 'refuse/unknown-version',
    rules: { gue: must(GUE, '5.4') },
    check: refuses({ what: 'variant 2', edit: bits('80') }, { what: 'variant 3', edit: bits('c0') }),
  },
  {
    // The RFC binds the sender, and does not say what a receiver does with another version.
    name: 'refuse/unknown-version',
    rules: { nvgre: should(GRE, '2.3.1') },
    check: refuses({ what: 'GRE version 2', edit: bits('0002') }),
  },
  {
    name: 'refuse/critical-option',
    rules: { geneve: must(GENEVE, '3.5.1') },
    check: refuses({
      what: 'an unknown critical option',
      edit: both(geneveOptions(geneveOption(geneve.CRITICAL_TYPE | 1, 4)), bits('00 40')),
      before: HARMLESS_OPTION,
    }),
  },
  {
    name: 'refuse/unknown-flag',
    rules: { gue: must(GUE, '5.4') },
    check: refuses({ what: 'an unassigned flag', edit: bits('0000 0008') }),
  },
  {
    name: 'refuse/control-message',
    rules: { geneve: must(GENEVE, '3.4') },
    check: refuses({ what: 'the O bit set', edit: bits('00 80') }),
  },
  {
    name: 'refuse/control-message',
    rules: { gue: must(GUE, '5.4.2') },
    check: refuses({ what: 'the C bit set, and an unknown control type', edit: bits('20') }),
  },
  {
    name: 'refuse/unknown-payload',
    rules: { 'vxlan-gpe': should(VXLAN_GPE, '3.2'), 'lisp-gpe': should(LISP_GPE, '3') },
    check: refuses({ what: 'an unknown next protocol', edit: byte(NEXT_PROTOCOL, UNKNOWN_NEXT_PROTOCOL) }),
  },
  {
    name: 'refuse/tagged-frame',
    rules: { nvgre: must(NVGRE, '3.3') },
    check: refuses({ what: 'an 802.1Q tag inside', edit: tag }),
  },

  {
    // The RFC defines the field, and does not say what a receiver does when it is wrong.
    name: 'refuse/udp-length',
    rules: { udp: should('RFC 768') },
    check: refuses(
      { what: 'a UDP length beyond its end', edit: outer({ lengthError: MISSING }) },
      { what: 'a UDP length that ends inside the inner packet', edit: outer({ lengthError: -MISSING }) },
    ),
  },
  {
    name: 'refuse/inner-length',
    rules: { compact: false, datagram: must('RFC 1812', '5.2.2') },
    // What is cut off is zeros, so the checksums hold for a peer that makes the bytes up.
    check: refuses({
      what: 'an inner IP length beyond its end',
      data: Buffer.concat([filler(32), Buffer.alloc(MISSING)]),
      edit: (draft) => outer({ payload: draft.payload.subarray(0, -MISSING) })(draft),
    }),
  },
  {
    // A peer that does not read options need not notice.
    name: 'refuse/option-length',
    rules: { geneve: should(GENEVE, '3.5') },
    check: refuses({
      what: "an option that runs past the header's length",
      edit: geneveOptions(geneveOption(1, 4, 3)),
      before: HARMLESS_OPTION,
    }),
  },
  {
    name: 'refuse/option-length',
    rules: { 'vxlan-gpe': must(VXLAN_GPE, '3.2'), 'lisp-gpe': must(LISP_GPE, '3') },
    check: refuses({ what: 'a shim that runs past its end', edit: unknownShim(4, 1020) }),
  },
  {
    name: 'refuse/option-length',
    rules: { gue: must(GUE, '5.4') },
    check: refuses({
      what: 'a header too short for its flags',
      edit: ({ header }) =>
        header.writeUInt16BE(header.readUInt16BE(gue.Field.flags) | gue.Flag.remoteChecksum, gue.Field.flags),
    }),
  },
  {
    // Nothing could answer this. It fails if the peer does not survive it.
    name: 'refuse/cut-header',
    rules: { ...PAYLOAD, gte: false },
    check: refuses({
      what: 'only three bytes of tunnel header',
      edit: (draft) =>
        outer({ header: Buffer.concat([draft.header, draft.payload], 3), payload: words() })(draft),
    }),
  },
];

function otherInstance(difference: number): (peer: Peer) => Craft {
  return ({ target }) => {
    const instance = target.instance ^ difference;
    const isGue = target.plane.name === 'gue' || target.plane.name === 'gte';
    if (isGue && target.instance === 0) throw new Skip('without --instance, GUE has no group to get wrong');
    return { what: `instance ${instance}`, instance };
  };
}

/** A priority tag, which a host takes as if it were not there. */
function tag(draft: Draft): void {
  const { payload } = draft;
  const { type } = ethernet.Field;
  draft.payload = Buffer.concat([
    payload.subarray(0, type),
    words(EtherType.vlan, 0),
    payload.subarray(type),
  ]);
}
