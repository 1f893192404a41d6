// The encapsulator's sentences in a trace.

import { formatAddress } from '@underpass/codecs';
import { gte } from '@underpass/codecs/wire';
import {
  type Cut,
  DROP_REASONS,
  type Encapsulator,
  type PayloadKind,
  type PlaneName,
  type Tunnel,
} from '@underpass/dataplane';
import type { FallThrough, RouteTrace } from '@underpass/mapping';
import { destinationOf } from './directory.ts';

const FALL_THROUGHS: Readonly<Record<FallThrough, string>> = {
  ...DROP_REASONS,
  'payload-not-carried': 'It does not carry this kind of payload.',
  'no-locator': 'The two sites have no pair of locators for it.',
  'path-blocked': 'Probes show that the path blocks it.',
  'locator-unreachable': 'The locators that accept it are down.',
};

const CUTS: Readonly<Record<Exclude<Cut, 'none'>, string>> = {
  'nic-segments': 'The NIC will cut it into segments, and copy the tunnel header into each.',
  'host-segments': 'The host cut it into segments, and wrapped each.',
  'ip-fragments': 'The host cut it into IPv4 fragments, and wrapped each.',
  'gue-fragments': 'The host cut it into GUE fragments.',
};

export function negotiationNotes(
  offered: readonly PlaneName[],
  route: RouteTrace,
  waited: boolean,
): string[] {
  const { accepted, passedOver, lastResort } = route;
  const notes = waited ? ['The packet waited for the map-server, or for probes of the path.'] : [];
  if (accepted.length > 0) {
    const some = `${accepted.join(', ')}, of the ${offered.length} planes`;
    const all = offered.length === 1 ? `${offered[0]}, the one plane` : 'every plane';
    notes.push(
      `The receiver accepts ${accepted.length < offered.length ? some : all} that the sender offers.`,
    );
  }
  for (const reason of new Set(passedOver.map((passed) => passed.reason))) {
    const planes = passedOver.filter((passed) => passed.reason === reason).map(({ plane }) => plane);
    notes.push(`Passed over ${planes.join(', ')} (${reason}): ${FALL_THROUGHS[reason]}`);
  }
  if (lastResort)
    notes.push('No path that could carry the packet seems to work, so it takes the preferred one.');
  return notes;
}

/** For the packet that `engine` last took. */
export function encapsulationNotes(engine: Encapsulator, tunnel: Tunnel): string[] {
  const { plan, cut, remotePairs, saved } = engine;
  const { plane, instance, mtu, port } = tunnel;
  const locator = plane.omitsInnerChecksum ? 'its compact prefix' : formatAddress(destinationOf(tunnel));
  const place = port === plane.port ? locator : `${locator}, port ${port}`;
  return [
    `The tunnel is ${plane.name}, to the receiver at ${place}, in instance ${instance}, with MTU ${mtu}.`,
    ...streamNotes(tunnel, saved),
    plane.name === 'nvgre' && saved > 0 && 'NVGRE carries no VLAN tag, so the frame loses it.',
    `Checksum technique: ${plan.technique}. ${plan.why}`,
    remotePairs > 1 &&
      `The packet is itself a tunnel packet, so the header leaves ${remotePairs} checksums to the receiver.`,
    cut !== 'none' && CUTS[cut],
  ].filter((note) => note !== false);
}

/** For the packet that `engine` last refused. One that is too long is told the limit that it broke. */
export function refusalNote(engine: Encapsulator, tunnel: Tunnel, kind: PayloadKind, length: number): string {
  const { plane, mtu } = tunnel;
  const limit = tunnel.innerMtu(kind, engine.plan.inner === 'remote', engine.saved);
  if (length <= limit) return `The tunnel is ${plane.name}.`;
  const reason = limit < mtu ? `: its headers take ${mtu - limit} of the link's ${mtu}` : '';
  return `The packet has ${length} bytes, and the ${plane.name} tunnel carries at most ${limit}${reason}.`;
}

function streamNotes({ stream }: Tunnel, saved: number): (string | false)[] {
  if (!stream) return [];
  const { options, lengthSize, connection, wasFirst } = stream;
  const { flavour = 'network' } = options;
  const controls = [
    lengthSize !== gte.DEFAULT_LENGTH_SIZE && 'length size',
    connection.template && 'template',
  ];
  const sent = controls.filter(Boolean).join(' and the ');
  return [
    `GTE sends it as ${flavour === 'variant1' ? 'variant 1, with no GUE header' : `variant 0, in the ${flavour} flavour`}, behind a ${lengthSize}-byte length.`,
    flavour === 'transport' &&
      (saved > 0
        ? `The connection stands for the packet's IP header, so those ${saved} bytes are not sent.`
        : 'The packet goes whole: the connection can stand only for a plain IP header between its own two locators.'),
    connection.template !== undefined &&
      `The connection's template stands for the ${connection.template.length}-byte GUE header.`,
    wasFirst &&
      (sent ? `A new connection opens, with control messages for the ${sent}.` : 'A new connection opens.'),
  ];
}
