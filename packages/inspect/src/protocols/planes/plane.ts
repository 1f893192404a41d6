// What the inspector does with any plane, given its row in the table of planes.

import {
  EtherType,
  familyOn,
  Header,
  NO_NEXT,
  PLANE_TABLE,
  type Plane,
  type PlaneName,
  Protocol,
  recogniseAmong,
} from '@underpass/codecs/wire';
import { defineEntry, type Entry, type Next, type Walk } from '../../walk/entry.ts';
import { holdsPacket } from '../../walk/evidence.ts';
import type { Span } from '../../walk/span.ts';

/** Scratch space, used within one call. */
const trial = new Header();

/** `special` replaces parts of the entry, for a plane that needs more than its format gives. */
export function planeEntry(name: PlaneName, special: Partial<Entry> = {}): Entry {
  const plane = PLANE_TABLE[name];
  const { format, protocol, port } = plane;
  const family = familyOn(protocol, port);
  const numbers = protocol === Protocol.udp ? { udpPort: [port] } : { ipProtocol: [protocol] };
  return defineEntry({
    name,
    role: 'plane',
    // The first plane on a port claims it, and hands each packet on to the plane that recognises it.
    announcedBy: family.at(-1) === plane ? numbers : {},
    isFoundAnywhere: format.isDistinctive,
    recognises(view, carrier, isExpected) {
      format.read(view, carrier.payload, carrier.limit, trial);
      const { kind } = trial;
      if (trial.fault !== undefined || trial.hasReservedBits || kind === undefined) return false;
      return isExpected || holdsPacket(EtherType[kind], view, trial.payload, carrier);
    },
    step(span, walk) {
      const actual = family.length > 1 ? recogniseAmong(family, walk.view, span.start, span.limit) : plane;
      return actual && actual !== plane ? walk.become(span, actual.name) : stepOverPlane(span, walk, plane);
    },
    describe: format.describe,
    parts: (view, { start, payload }) => format.parts(view, start, payload),
    ...special,
  });
}

export function stepOverPlane(span: Span, walk: Walk, plane: Plane): Next {
  return payloadOf(readPlane(span, walk, plane), walk);
}

/** Reads the header into the span, and notes any fault there. */
export function readPlane(span: Span, walk: Walk, { name, format }: Plane): Header {
  span.ownHeader ??= new Header();
  const header = span.ownHeader;
  format.read(walk.view, span.start, span.limit, header);
  span.plane = name;
  span.header = header;
  if (header.fault === 'malformed' || header.fault === 'version') span.refuse(header.detail);
  span.claim(header.length);
  if (header.remoteCount > 0) walk.remoteChecksums.add(span, header);
  return header;
}

/** A header with a fault may still say what it carries, and the checksums in that are still worth judging. */
export function payloadOf({ fault, detail, space, next }: Header, walk: Walk): Next {
  if (fault === 'unreadable') return walk.announceUnread(detail);
  return next === NO_NEXT ? undefined : walk.announce(space, next);
}
