import type { Address } from '@underpass/codecs';
import {
  encodeControl,
  LISP_CONTROL_PORT,
  type MappingRecord,
  type MapRequest,
} from '@underpass/codecs/lisp-control';
import { lisp, Port, sameAddress } from '@underpass/codecs/wire';
import type { Arrival, SiteSettings } from '@underpass/dataplane';
import { dialectShownBy, translate } from '../dialect.ts';
import { type Datagram, type Endpoint, type Environment, readControl } from '../environment.ts';
import type { KnownSite } from '../known-sites.ts';
import { type MapServers, type ServerLink, serversOf } from '../map-server-access.ts';
import { type InstancePrefix, PrefixTrie } from '../prefix-trie.ts';
import { type SignalReport, versionDiffers } from '../signals.ts';
import { controlSource, type RouterSite, recordsOf, sourceFor } from '../site.ts';
import { Grace } from './grace.ts';
import { ServerSession } from './server-session.ts';
import { SignalReader } from './signal-reader.ts';
import { type EidAt, Solicitor } from './solicitor.ts';

export interface EtrOptions {
  readonly site: RouterSite;
  readonly environment: Environment;
  /** It registers with each. Without any, it only answers probes. */
  readonly mapServer?: MapServers;
  /** They may remember where the site was before this start, so they are solicited once it is registered. */
  readonly knownSites?: readonly KnownSite[];
  /** From the same site's map-cache. */
  readonly eidAt?: EidAt;
  /** Where Map-Notifies should come. 4342 unless given. */
  readonly port?: number;
  /** Hand the report to the same site's ITR. */
  readonly onSignals?: (report: SignalReport) => void;
  /** Configure the decapsulator with these, after a change and again when its grace period ends. */
  readonly onAccepted?: (settings: SiteSettings) => void;
  /** A map-server has confirmed every record. */
  readonly onRegistered?: () => void;
  /** A map-server has restarted, or is back after a silence. Have the ITR refresh its mappings. */
  readonly onServerBack?: () => void;
}

export interface MapServerState {
  readonly endpoint: Endpoint;
  /** It has confirmed the site's present records, and they have not expired since. */
  readonly isRegistered: boolean;
  readonly isAnswering: boolean;
}

const MOST_REPLIES_A_TICK = 1000;
const MOST_RECORDS_A_REPLY = 8;

/** One site's egress tunnel router: it keeps the site's mapping known. */
export class Etr {
  readonly #options: EtrOptions;
  readonly #link: ServerLink & { site: RouterSite };
  readonly #grace: Grace;
  readonly #sessions: readonly ServerSession[];
  readonly #solicitor: Solicitor;
  readonly #signals = new SignalReader();
  #records = new PrefixTrie<MappingRecord>();
  #eids: readonly InstancePrefix[] = [];
  #version = 0;
  #replies = 0;
  #repliesLeft = MOST_REPLIES_A_TICK;

  /** It sends nothing before the first `register` or `tick`. */
  constructor(options: EtrOptions) {
    const { site, environment, mapServer, knownSites = [], port = LISP_CONTROL_PORT } = options;
    this.#options = options;
    this.#link = { environment, site, port };
    this.#grace = new Grace(site.settings);
    this.#sessions = serversOf(mapServer).map(
      (server) => new ServerSession(this.#link, server, () => options.onServerBack?.()),
    );
    const lookups = this.#sessions.flatMap((session) => session.lookups ?? []);
    this.#solicitor = new Solicitor(this.#link, lookups, options.eidAt);
    if (this.#sessions.length > 0) this.#solicitor.announceTo(knownSites);
    this.#adopt(site);
  }

  get counters(): { registers: number; replies: number; solicitations: number } {
    return {
      registers: this.#sessions.reduce((sum, { registration }) => sum + registration.sent, 0),
      replies: this.#replies,
      solicitations: this.#solicitor.sent,
    };
  }

  /** Whether at least one map-server holds the site's records, or there is none to register with. */
  get registered(): boolean {
    return this.#sessions.length === 0 || this.#sessions.some(({ registration }) => registration.confirmed);
  }

  get mapServers(): MapServerState[] {
    return this.#sessions.map(({ server, registration, watch }) => ({
      endpoint: server.endpoint,
      isRegistered: registration.confirmed,
      isAnswering: watch?.isAnswering ?? true,
    }));
  }

  /** Registers now: at the start, and after an outage. */
  register(): void {
    for (const session of this.#sessions) session.register();
  }

  /** For a router that is stopping. */
  withdraw(): void {
    for (const session of this.#sessions) session.withdraw();
  }

  /** The first half of a change. What the site no longer offers is still accepted for a grace period. */
  accept(settings: SiteSettings): void {
    this.#grace.replace(settings, this.#options.environment.now());
    this.#options.onAccepted?.(this.#grace.accepted);
  }

  /** The second half, for when every decapsulator of the site accepts the new settings. */
  advertise(site: RouterSite): void {
    this.#adopt(site);
    this.#solicitor.announceToRecent();
    this.register();
  }

  /** Takes any control datagram, and ignores what is for an ITR. Returns false if it is malformed. */
  receive({ from, to, bytes }: Datagram): boolean {
    const outer = readControl(bytes);
    const message = outer?.type === 'ecm' ? readControl(outer.payload) : outer;
    if (message?.type === 'map-notify') {
      if (this.#sessionsAt(from).some(({ registration }) => registration.takeNotify(bytes, message)))
        this.#options.onRegistered?.();
    } else if (message?.type === 'map-reply') {
      for (const { lookups } of this.#sessions) lookups?.takeReply(message);
    } else if (message?.type === 'map-request' && !message.smr && !message.dontReply) {
      // A forwarded request comes from the map-server, so only the request itself says who asked.
      const asker = outer?.type === 'ecm' ? this.#reachable(message, outer.sourcePort) : from;
      if (asker) this.#answer(message, to, asker);
    }
    return message !== undefined;
  }

  /** Call it after a packet has been decapsulated and delivered. It allocates only when there is news. */
  observe(arrival: Arrival): void {
    const report = this.#signals.read(arrival);
    if (!report) return;
    const { from, flags, width } = report;
    const isStale =
      (flags & lisp.Flag.versions) !== 0 &&
      versionDiffers(arrival.signals.destinationVersion, this.#version, width >> 1);
    // A peer on another plane may know nothing of LISP, and a compact address is nobody's locator.
    const speaksLisp = flags !== 0 || arrival.outer.port === Port.lisp;
    if (speaksLisp && !arrival.plane?.omitsInnerChecksum) this.#solicitor.note(from, isStale);
    if (flags !== 0) this.#options.onSignals?.(report);
  }

  /** Call it every `TICK_MS`. */
  tick(): void {
    const now = this.#options.environment.now();
    this.#repliesLeft = MOST_REPLIES_A_TICK;
    this.#signals.tick(now);
    for (const session of this.#sessions) session.tick(now);
    // Until the map-server has the change, a solicited request would only fetch the old mapping.
    if (this.registered) this.#solicitor.tick(this.#eids, now);
    if (this.#grace.tick(now)) this.#options.onAccepted?.(this.#grace.accepted);
  }

  #adopt(site: RouterSite): void {
    const records = recordsOf(site, this.#sessions[0]?.server.ttlMinutes);
    const present = new PrefixTrie<MappingRecord>();
    for (const record of records) present.set(record.eid, record);
    this.#link.site = site;
    this.#records = present;
    this.#eids = records.map(({ eid }) => eid);
    this.#version = records[0]?.version ?? 0;
    for (const session of this.#sessions) session.replace(records, present);
  }

  /**
   * Map-Registers that leave together have the same nonce, so only its source says which map-server a Map-Notify is
   * from. A sole map-server may answer from any address.
   */
  #sessionsAt({ address, port }: Endpoint): readonly ServerSession[] {
    if (this.#sessions.length === 1) return this.#sessions;
    return this.#sessions.filter(
      ({ server: { endpoint } }) => endpoint.port === port && sameAddress(endpoint.address, address),
    );
  }

  #reachable({ itrRlocs }: MapRequest, port: number): Endpoint | undefined {
    const rloc = itrRlocs.find(({ address }) => sourceFor(this.#link.site, address));
    return rloc && { address: rloc.address, port };
  }

  #answer(
    { nonce, probe, records: asked, itrRlocs, identity }: MapRequest,
    own: Endpoint,
    asker: Endpoint,
  ): void {
    const dialect = dialectShownBy(itrRlocs, identity);
    const records = asked.slice(0, MOST_RECORDS_A_REPLY).flatMap(({ eid }) => {
      const record = this.#records.covering(eid);
      return record ? translate(asOwn(record, probe ? own.address : undefined), dialect, eid) : [];
    });
    if (records.length === 0 || this.#repliesLeft-- <= 0) return;
    const sameFamily = own.address.length === asker.address.length;
    this.#replies++;
    this.#solicitor.note(asker.address, false);
    this.#options.environment.send({
      from: sameFamily ? own : { address: controlSource(this.#link.site, asker.address), port: own.port },
      to: asker,
      bytes: encodeControl({ type: 'map-reply', nonce, probe, echoNonce: true, records }),
    });
  }
}

/** With the L flag on each locator, and the p flag on the one that was probed. */
function asOwn(record: MappingRecord, probed: Address | undefined): MappingRecord {
  const locators = record.locators.map((locator) => ({
    ...locator,
    local: true,
    probed: probed && locator.address && sameAddress(probed, locator.address),
  }));
  return { ...record, locators };
}
