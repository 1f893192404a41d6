// An entry for each plane. Most need nothing but their format. The rest are listed here with what sets them apart.

import {
  type compact,
  identify,
  lisp,
  PLANE_NAMES,
  PLANE_TABLE,
  type PlaneName,
  Port,
  Protocol,
  Space,
  shim,
  udp,
} from '@underpass/codecs/wire';
import type { Entry, Next, Walk } from '../../walk/entry.ts';
import { holdsIp } from '../../walk/evidence.ts';
import type { Span } from '../../walk/span.ts';
import { describeBytes } from '../data.ts';
import { compactSpecials } from './compact.ts';
import { guessCompactForm } from './compact-guess.ts';
import { GRE } from './gre.ts';
import { GUE, GUE1 } from './gue.ts';
import { planeEntry, stepOverPlane } from './plane.ts';

const isGpe = PLANE_TABLE['lisp-gpe'].format.recognises;
const anyLisp = planeEntry('lisp');
const gpe = planeEntry('lisp-gpe');

const SPECIALS: Partial<Record<PlaneName, Partial<Entry>>> = {
  lisp: {
    // Any eight bytes are a valid LISP header, so it takes the payload to recognise one.
    recognises: (view, carrier) =>
      isGpe(view, carrier.payload, carrier.limit) ||
      holdsIp(view, carrier.payload + lisp.HEADER_LENGTH, carrier, true),
    step(span, walk) {
      const form = compactFormOf(span, walk);
      return form
        ? walk.become(span, form === 1 ? 'lisp-compact' : 'lisp-compact2')
        : anyLisp.step(span, walk);
    },
  },
  'lisp-compact': compactSpecials(1),
  'lisp-compact2': compactSpecials(2),
  // In a capture, LISP-L2's port is far more likely to hold VXLAN.
  'lisp-l2': { announcedBy: {} },
  vxlan: { announcedBy: { udpPort: [Port.vxlan, Port.lispL2] }, step: stepOverVxlan },
  gue: GUE,
  gue1: GUE1,
  // Only a connection's history can cut a segment into messages, which `GteStreams` does.
  gte: {
    announcedBy: { tcpPort: [Port.gue] },
    step(span) {
      span.plane = 'gte';
      return span.claimRest();
    },
    describe: describeBytes,
  },
  nvgre: GRE,
};

export const PLANE_ENTRIES = Object.fromEntries(
  PLANE_NAMES.map((name) => [name, planeEntry(name, SPECIALS[name])]),
) as Readonly<Record<PlaneName, Entry>>;

/**
 * Compact LISP's C flag is GPE's P flag, and an observer does not know the locator prefixes that tell them apart.
 * A packet whose addresses have a compact shape is taken for compact unless it makes sense as GPE.
 */
function compactFormOf({ start, limit, ip, outer }: Span, walk: Walk): compact.Form | undefined {
  const { view } = walk;
  const at = start + lisp.Field.nextProtocol;
  const form =
    ip.version === 6 && at < limit && isGpe(view, start, limit)
      ? guessCompactForm(view, ip.source)
      : undefined;
  if (!form || !outer) return undefined;
  // A compact header's nonce or map-version runs on into the byte where GPE names its next protocol.
  if (view.getUint8(start) & (lisp.Flag.nonce | lisp.Flag.versions))
    return gpe.recognises(view, outer, false) ? undefined : form;
  const next = view.getUint8(at);
  return shim.isShim(next) || walk.lookUp(Space.nextProtocol, next) ? undefined : form;
}

function stepOverVxlan(span: Span, walk: Walk): Next {
  const { view } = walk;
  const port = view.getUint16(span.start - udp.HEADER_LENGTH + udp.Field.destinationPort);
  const isShared = port === Port.lispL2 && span.basis === 'assigned';
  if (isShared && identify(Protocol.udp, port, view, span.start, span.limit)?.name === 'lisp-l2')
    return walk.become(span, 'lisp-l2');
  return stepOverPlane(span, walk, PLANE_TABLE.vxlan);
}
