import { Space, udp } from '@underpass/codecs/wire';
import { ENTRIES } from '../protocols/table.ts';
import type { Entry } from './entry.ts';
import { entryOf } from './registry.ts';
import type { Basis, Span } from './span.ts';

/** Pairs of hosts and ports on which tunnels were found. Past this, each packet must give strong evidence anew. */
const MAX_REMEMBERED = 65_536;
/** DNS, Kerberos, NTP, NetBIOS, SNMP, CLDAP, QUIC, IKE and STUN, which answer a client on whatever port it chose. */
const SERVER_PORTS = [53, 88, 123, 137, 161, 389, 443, 500, 3478];

const FOUND_ANYWHERE = ENTRIES.filter((entry) => entry.isFoundAnywhere);
const NAMEABLE = new Map(
  ENTRIES.filter(
    ({ role, announcedBy }) => role === 'plane' || (role === 'wrapper' && announcedBy.udpPort),
  ).map((entry) => [entry.name, entry]),
);

/** What a port can be said to carry: the planes, and the other tunnels that run over UDP. */
export const TUNNEL_NAMES: readonly string[] = [...NAMEABLE.keys()].sort();

export function tunnelNamed(name: string): Entry {
  const entry = NAMEABLE.get(name);
  if (!entry) throw new RangeError(`"${name}" is not a tunnel; the tunnels are ${TUNNEL_NAMES.join(', ')}`);
  return entry;
}

/** The space of the ports that an entry's packets go to. */
export function portSpaceOf(entry: Entry): Space {
  return entry.announcedBy.tcpPort ? Space.tcpPort : Space.udpPort;
}

/** Decides what a UDP or TCP header carries: by the ports that the user named, then assigned ones, then by content. */
export class TunnelFinder {
  /** What the last answer rested on. */
  basis: Basis = 'assigned';
  readonly #named = new Map<number, Entry>();
  readonly #remembered: Map<number, Entry> | undefined;

  /** One finder serves one capture. Without `remembers`, an answer depends on its own packet alone. */
  constructor(ports: ReadonlyMap<number, string> = new Map(), { remembers = true } = {}) {
    for (const [port, name] of ports) this.#named.set(port, tunnelNamed(name));
    if (remembers) this.#remembered = new Map();
  }

  find(view: DataView, space: Space, carrier: Span): Entry | undefined {
    const sourcePort = view.getUint16(carrier.start + udp.Field.sourcePort);
    const port = view.getUint16(carrier.start + udp.Field.destinationPort);
    this.basis = 'named';
    const named = this.#namedOn(space, port);
    if (named) return named;
    this.basis = 'assigned';
    const answering = this.#namedOn(space, sourcePort) ?? entryOf(space, sourcePort);
    const assigned = entryOf(space, port);
    if (space === Space.tcpPort) return assigned ?? answering;
    if (assigned?.recognises(view, carrier, true)) return assigned;
    // A plane's source port is a hash, which may be any other plane's port.
    if (answering && answering.role !== 'plane' && answering.recognises(view, carrier, true))
      return answering;

    const guessed = this.#guess(view, carrier, port);
    if (guessed) return guessed;
    // What comes from DNS, say, to a client that happened on a plane's port is no damaged tunnel.
    return assigned?.role === 'plane' && !SERVER_PORTS.includes(sourcePort) ? assigned : undefined;
  }

  #namedOn(space: Space, port: number): Entry | undefined {
    const entry = this.#named.size > 0 ? this.#named.get(port) : undefined;
    return entry && portSpaceOf(entry) === space ? entry : undefined;
  }

  /** Once two hosts are seen to tunnel on a port, a header of that kind is enough for their later packets. */
  #guess(view: DataView, carrier: Span, port: number): Entry | undefined {
    const key = (port << 16) | carrier.addressSum;
    const remembered = this.#remembered;
    const known = remembered?.size ? remembered.get(key) : undefined;
    this.basis = 'guessed';
    if (known?.recognises(view, carrier, true)) return known;
    for (const entry of FOUND_ANYWHERE) {
      if (!entry.recognises(view, carrier, false)) continue;
      if (remembered && remembered.size < MAX_REMEMBERED) remembered.set(key, entry);
      return entry;
    }
    this.basis = 'assigned';
    return undefined;
  }
}
