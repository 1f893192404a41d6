// RLOC-probing (RFC 9301 section 7.1).

import {
  encodeControl,
  LISP_CONTROL_PORT,
  type MappingRecord,
  type MapReply,
} from '@underpass/codecs/lisp-control';
import { sameAddress } from '@underpass/codecs/wire';
import { areUnderpass, underpassIdentity } from '../dialect.ts';
import { randomNonce, trimOldest } from '../environment.ts';
import { serversOf } from '../map-server-access.ts';
import { RECORD_VERSION_BITS, versionDiffers } from '../signals.ts';
import type { ItrContext } from './context.ts';
import type { Path } from './path.ts';
import type { Peer } from './peer.ts';

const INTERVAL_MS = 1000;
/** How often the map-server is asked about a peer that gives no answer. */
const DOUBT_INTERVAL_MS = 3000;
const MOST_OPEN_PROBES = 16_384;

/** Makes another Underpass router answer with its version. */
const IDENTITY = underpassIdentity('probe');

function contradicts({ version = 0, locators }: MappingRecord, peer: Peer): boolean {
  if (areUnderpass(peer.locators))
    return version === 0 || versionDiffers(version, peer.version, RECORD_VERSION_BITS);
  const addresses = (of: Peer['locators']): string =>
    of
      .flatMap(({ address, prefixLength }) => (address && prefixLength === undefined ? `${address}` : []))
      .sort()
      .join(' ');
  return addresses(locators) !== addresses(peer.locators);
}

export class RlocProber {
  readonly #context: ItrContext;
  readonly #open = new Map<bigint, { readonly peer: Peer; readonly path: Path }>();

  constructor(context: ItrContext) {
    this.#context = context;
  }

  /** For a peer in use. */
  tick(peer: Peer, now: number): void {
    const paths = [...peer.paths].filter((path) => !path.isPrefix);
    const isProbed = paths.length > 1 || (!peer.isFixed && paths.some((path) => this.#mayBringNews(path)));
    // Only the map-server can say whether it has moved, or changed its planes.
    const isMute = !isProbed || paths.every((path) => path.control.isDown);
    if (isMute && now - peer.doubtedAt >= DOUBT_INTERVAL_MS) peer.doubtedAt = now;
    if (isProbed) this.probe(peer, now);
  }

  /** Probes each of the peer's locators that has not been probed in the last second. */
  probe(peer: Peer, now: number): void {
    for (const path of peer.paths) {
      if (!path.isPrefix && now - path.probedAt >= INTERVAL_MS) this.#send(peer, path, now);
    }
  }

  takeReply({ nonce, records }: MapReply): void {
    const { counters, environment } = this.#context;
    const probed = this.#open.get(nonce);
    // Only the ETR itself can vouch for its locator (section 5.4).
    if (!probed || records.some(({ authoritative }) => !authoritative)) {
      counters.refusedAnswers++;
      return;
    }
    const { peer, path } = probed;
    this.#open.delete(nonce);
    path.probeNonce = undefined;
    path.awaitsReply = false;
    path.repliedAt = environment.now();
    path.control.record('answered');
    // The reply is not signed, so it can only prompt a question to the map-server.
    if (records[0] && contradicts(records[0], peer)) peer.doubtedAt = environment.now();
  }

  /**
   * With one locator, an answer can only tell of a new mapping. A fixed mapping has none, and a router that
   * shares the map-server's address cannot answer.
   */
  #mayBringNews({ destination }: Path): boolean {
    const servers = serversOf(this.#context.options.mapServer).map(({ endpoint }) => endpoint);
    const isServer = servers.some(
      ({ address, port }) => port === LISP_CONTROL_PORT && sameAddress(address, destination),
    );
    return servers.length > 0 && !isServer;
  }

  /** The nonce stays until it is answered, so a slow answer counts too. */
  #send(peer: Peer, path: Path, now: number): void {
    const { eid, locators } = peer;
    const { environment, counters, port } = this.#context;
    path.probeNonce ??= randomNonce(environment);
    path.probedAt = now;
    if (path.awaitsReply) path.control.record('silent');
    path.awaitsReply = true;
    counters.rlocProbes++;
    this.#open.set(path.probeNonce, { peer, path });
    trimOldest(this.#open, MOST_OPEN_PROBES);
    const itrRlocs = [{ address: path.source }];
    environment.send({
      from: { address: path.source, port },
      to: { address: path.destination, port: LISP_CONTROL_PORT },
      bytes: encodeControl({
        type: 'map-request',
        probe: true,
        nonce: path.probeNonce,
        itrRlocs,
        records: [{ eid }],
        identity: areUnderpass(locators) ? IDENTITY : undefined,
      }),
    });
  }
}
