// Phrases that several causes use.

import { counted } from '@underpass/analysis/wording';
import { Protocol } from '@underpass/codecs/wire';
import { addressText } from './observations/address.ts';
import type { Direction, Stream } from './observations/model.ts';
import { NONE } from './observations/sighting.ts';

const REQUEST_NAMES = {
  echo: 'ping',
  neighbour: 'address lookup',
  tcp: 'TCP segment',
  udp: 'datagram',
} as const;
const DNS_PORT = 53;

/** A direction's two endpoints, as text. */
export function endsOf({ from, to }: Pick<Direction, 'from' | 'to'>): { from: string; to: string } {
  return { from: addressText(from), to: addressText(to) };
}

/** "UDP port 4789", or "IP protocol 47" for a tunnel with no port. */
export function portText({ protocol, port }: Pick<Direction, 'protocol' | 'port'>): string {
  if (port === NONE || (protocol !== Protocol.udp && protocol !== Protocol.tcp))
    return `IP protocol ${protocol}`;
  return `${protocol === Protocol.tcp ? 'TCP' : 'UDP'} port ${port}`;
}

/** What a plane's own documents call its instance. */
export function instanceNoun(plane: string): string {
  if (plane.startsWith('lisp')) return 'instance';
  return plane === 'gre' ? 'key' : 'VNI';
}

export function instanceText({ plane, instance }: Direction): string {
  return instance === NONE ? `no ${instanceNoun(plane)}` : `${instanceNoun(plane)} ${instance}`;
}

/** "4 pings", or "7 requests" if the streams are of several kinds. */
export function requestsText(streams: readonly Stream[], count: number): string {
  const names = new Set(streams.map(requestName));
  const [name = 'request'] = names.size === 1 ? names : [];
  return counted(count, name).replace(/querys$/, 'queries');
}

function requestName({ flow, targetPort, hasSyn, answered, source }: Stream): string {
  if (flow.kind === 'udp' && targetPort === DNS_PORT) return 'DNS query';
  if (flow.kind === 'tcp' && hasSyn && answered === 0) return 'TCP SYN';
  if (flow.kind === 'neighbour') return typeof source === 'number' ? 'ARP request' : 'neighbour solicitation';
  return flow.kind === 'other' ? 'packet' : REQUEST_NAMES[flow.kind];
}

/** "a", "a and b", "a, b and 3 more". */
export function listed(items: Iterable<string>, most = 3): string {
  const all = [...new Set(items)];
  const shown = all.length > most ? [...all.slice(0, most - 1), `${all.length - most + 1} more`] : all;
  return shown.length < 2 ? shown.join('') : `${shown.slice(0, -1).join(', ')} and ${shown.at(-1)}`;
}

export function targetsText(streams: readonly Stream[]): string {
  return listed([...new Set(streams.map(({ target }) => target))].map(addressText));
}

export function percent(share: number): string {
  return `${Number((100 * share).toPrecision(2))}%`;
}

export function duration(seconds: number): string {
  if (seconds >= 10) return `${Math.round(seconds)} s`;
  return seconds >= 1 ? `${Number(seconds.toFixed(1))} s` : `${Number((1000 * seconds).toPrecision(2))} ms`;
}
