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
import { PrefixTrie } from '../prefix-trie.ts';
import { type SignalReport, versionDiffers } from '../signals.ts';
import { controlSource, type RouterSite, recordsOf, sourceFor } from '../site.ts';
import { Grace } from './grace.ts';
import { Registration, type RegistrationOptions } from './registration.ts';
import { SignalReader } from './signal-reader.ts';
import { Solicitor } from './solicitor.ts';

export interface EtrOptions {
  readonly site: RouterSite;
  readonly environment: Environment;
  /** Without one, it only answers probes. */
  readonly mapServer?: RegistrationOptions | undefined;
  /** Where Map-Notifies should come. 4342 unless given. */
  readonly port?: number;
  /** Hand the report to the same site's ITR. */
  readonly onSignals?: (report: SignalReport) => void;
  /** Configure the decapsulator with these, after a change and again when its grace period ends. */
  readonly onAccepted?: (settings: SiteSettings) => void;
  /** The map-server has confirmed every record. */
  readonly onRegistered?: () => void;
}

const MOST_REPLIES_A_TICK = 1000;
const MOST_RECORDS_A_REPLY = 8;

/** One site's egress tunnel router: it keeps the site's mapping known. */
export class Etr {
  readonly counters = { registers: 0, replies: 0, solicitations: 0 };
  readonly #options: EtrOptions;
  readonly #grace: Grace;
  readonly #registration: Registration | undefined;
  readonly #solicitor: Solicitor;
  readonly #signals = new SignalReader();
  #site: RouterSite;
  #records = new PrefixTrie<MappingRecord>();
  #version = 0;
  #repliesLeft = MOST_REPLIES_A_TICK;

  /** It sends nothing before the first `register` or `tick`. */
  constructor(options: EtrOptions) {
    const { site, environment, mapServer, port = LISP_CONTROL_PORT } = options;
    this.#options = options;
    this.#site = site;
    this.#grace = new Grace(site.settings);
    this.#solicitor = new Solicitor(environment, this.counters);
    this.#registration =
      mapServer &&
      new Registration(environment, mapServer, (bytes) => {
        const to = mapServer.endpoint;
        this.counters.registers++;
        environment.send({ from: { address: controlSource(this.#site, to.address), port }, to, bytes });
      });
    this.#adopt(site);
  }

  get registered(): boolean {
    return this.#registration?.confirmed ?? true;
  }

  /** Registers now: at the start, and after an outage. */
  register(): void {
    this.#registration?.refresh();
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
    const former = [...this.#records.values()];
    this.#adopt(site);
    // The site may speak only for what lies inside its present prefixes. The map-server drops the rest itself.
    const records = this.#records;
    this.#registration?.withdraw(former.filter(({ eid }) => records.covering(eid) && !records.get(eid)));
    this.#solicitor.announceChange();
    this.register();
  }

  /** Takes any control datagram, and ignores what is for an ITR. Returns false if it is malformed. */
  receive({ from, to, bytes }: Datagram): boolean {
    const outer = readControl(bytes);
    const message = outer?.type === 'ecm' ? readControl(outer.payload) : outer;
    if (message?.type === 'map-notify' && this.#registration?.takeNotify(bytes, message)) {
      this.#options.onRegistered?.();
    } else if (message?.type === 'map-request' && !message.smr) {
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
    this.#registration?.tick(now);
    // Until the map-server has the change, a solicited request would only fetch the old mapping.
    if (this.registered) this.#solicitor.tick(this.#site, now);
    if (this.#grace.tick(now)) this.#options.onAccepted?.(this.#grace.accepted);
  }

  #adopt(site: RouterSite): void {
    const records = recordsOf(site);
    this.#site = site;
    this.#version = records[0]?.version ?? 0;
    this.#records = new PrefixTrie();
    for (const record of records) this.#records.set(record.eid, record);
    this.#registration?.replace(records);
  }

  #reachable({ itrRlocs }: MapRequest, port: number): Endpoint | undefined {
    const rloc = itrRlocs.find(({ address }) => sourceFor(this.#site, address));
    return rloc && { address: rloc.address, port };
  }

  #answer({ nonce, probe, records: asked, itrRlocs }: MapRequest, own: Endpoint, asker: Endpoint): void {
    const dialect = dialectShownBy(itrRlocs);
    const records = asked.slice(0, MOST_RECORDS_A_REPLY).flatMap(({ eid }) => {
      const record = this.#records.covering(eid);
      return record ? translate(asOwn(record, probe ? own.address : undefined), dialect, eid) : [];
    });
    if (records.length === 0 || this.#repliesLeft-- <= 0) return;
    const sameFamily = own.address.length === asker.address.length;
    this.counters.replies++;
    this.#solicitor.note(asker.address, false);
    this.#options.environment.send({
      from: sameFamily ? own : { address: controlSource(this.#site, asker.address), port: own.port },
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
