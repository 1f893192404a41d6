import type { Address } from '@underpass/codecs';
import {
  encodeControl,
  LISP_CONTROL_PORT,
  type MappingRecord,
  type MapRequest,
} from '@underpass/codecs/lisp-control';
import { lisp, Port, sameAddress } from '@underpass/codecs/wire';
import type { Arrival, SiteSettings } from '@underpass/dataplane';
import { type Dialect, dialectShownBy, translate } from '../dialect.ts';
import { type Datagram, type Endpoint, type Environment, readControl } from '../environment.ts';
import type { KnownSite } from '../known-sites.ts';
import { dialectFor, type MapServerAccess, type ServerLink } from '../map-server-access.ts';
import { type InstancePrefix, PrefixTrie } from '../prefix-trie.ts';
import { type SignalReport, versionDiffers } from '../signals.ts';
import { controlSource, type RouterSite, recordsOf, sourceFor } from '../site.ts';
import { Grace } from './grace.ts';
import { Lookups } from './lookups.ts';
import { Registration } from './registration.ts';
import { type ServerNews, ServerWatch } from './server-watch.ts';
import { SignalReader } from './signal-reader.ts';
import { type EidAt, Solicitor } from './solicitor.ts';

export interface EtrOptions {
  readonly site: RouterSite;
  readonly environment: Environment;
  /** Without one, it only answers probes. */
  readonly mapServer?: MapServerAccess | undefined;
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
  /** The map-server has confirmed every record. */
  readonly onRegistered?: () => void;
  /** The map-server has restarted, or is back after a silence. Have the ITR refresh its mappings. */
  readonly onServerBack?: () => void;
}

const MOST_REPLIES_A_TICK = 1000;
const MOST_RECORDS_A_REPLY = 8;

/** One site's egress tunnel router: it keeps the site's mapping known. */
export class Etr {
  readonly #options: EtrOptions;
  readonly #link: ServerLink & { site: RouterSite };
  readonly #grace: Grace;
  readonly #registration: Registration | undefined;
  readonly #lookups: Lookups | undefined;
  readonly #watch: ServerWatch | undefined;
  readonly #solicitor: Solicitor;
  readonly #signals = new SignalReader();
  #records = new PrefixTrie<MappingRecord>();
  #eids: readonly InstancePrefix[] = [];
  #version = 0;
  /** Of what is being registered. */
  #dialect: Dialect = 'plain';
  #replies = 0;
  #repliesLeft = MOST_REPLIES_A_TICK;

  /** It sends nothing before the first `register` or `tick`. */
  constructor(options: EtrOptions) {
    const { site, environment, mapServer, knownSites = [], port = LISP_CONTROL_PORT } = options;
    this.#options = options;
    this.#link = { environment, site, port };
    this.#grace = new Grace(site.settings);
    this.#registration = mapServer && new Registration(this.#link, mapServer);
    this.#lookups = mapServer && !mapServer.onBroker ? new Lookups(this.#link, mapServer) : undefined;
    this.#watch = this.#lookups && new ServerWatch(this.#lookups, (news) => this.#takeNews(news));
    this.#solicitor = new Solicitor(this.#link, this.#lookups, options.eidAt);
    if (mapServer) this.#solicitor.announceTo(knownSites);
    this.#adopt(site);
  }

  get counters(): { registers: number; replies: number; solicitations: number } {
    return {
      registers: this.#registration?.sent ?? 0,
      replies: this.#replies,
      solicitations: this.#solicitor.sent,
    };
  }

  get registered(): boolean {
    return this.#registration?.confirmed ?? true;
  }

  /** Registers now: at the start, and after an outage. */
  register(): void {
    this.#registration?.restart();
    if (this.#mayRegister(this.#options.environment.now())) this.#registration?.transmit();
  }

  /** For a router that is stopping. */
  withdraw(): void {
    this.#registration?.withdraw([...this.#records.values()]);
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
    if (message?.type === 'map-notify' && this.#registration?.takeNotify(bytes, message)) {
      this.#options.onRegistered?.();
    } else if (message?.type === 'map-reply') {
      this.#lookups?.takeReply(message);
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
    if (this.#mayRegister(now)) this.#registration?.tick(now);
    // Until the map-server has the change, a solicited request would only fetch the old mapping.
    if (this.registered) this.#solicitor.tick(this.#eids, now);
    if (this.#grace.tick(now)) this.#options.onAccepted?.(this.#grace.accepted);
  }

  #adopt(site: RouterSite): void {
    const { mapServer } = this.#options;
    const former = [...this.#records.values(), ...(this.#registration?.unconfirmedWithdrawals ?? [])];
    const records = recordsOf(site, mapServer?.ttlMinutes);
    const present = new PrefixTrie<MappingRecord>();
    for (const record of records) present.set(record.eid, record);
    this.#link.site = site;
    this.#records = present;
    this.#eids = records.map(({ eid }) => eid);
    this.#version = records[0]?.version ?? 0;
    this.#dialect = this.#serverDialect();
    this.#registration?.replace(
      records.map((record) => translate(record, this.#dialect, {})),
      // The site may speak only for what lies inside its present prefixes. The map-server drops the rest itself.
      former.filter(({ eid }) => present.covering(eid) && !present.get(eid)),
    );
  }

  #serverDialect(): Dialect {
    const { mapServer } = this.#options;
    return mapServer ? dialectFor(mapServer, this.#watch?.isUnderpass ?? false) : 'plain';
  }

  /** Keeps the watch going, and tells whether it is known what the map-server can read. */
  #mayRegister(now: number): boolean {
    const [eid] = this.#eids;
    if (eid) this.#watch?.tick(eid, now);
    return !this.#watch?.isUnknown(now);
  }

  #takeNews(news: ServerNews): void {
    if (this.#dialect !== this.#serverDialect()) this.#adopt(this.#link.site);
    if (news !== 'back' || this.#registration?.isPending) this.register();
    this.#options.onServerBack?.();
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
