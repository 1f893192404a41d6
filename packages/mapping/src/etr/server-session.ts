import type { MappingRecord } from '@underpass/codecs/lisp-control';
import { type Dialect, translate } from '../dialect.ts';
import { dialectFor, type MapServerAccess, type ServerLink } from '../map-server-access.ts';
import type { InstancePrefix, PrefixTrie } from '../prefix-trie.ts';
import { Lookups } from './lookups.ts';
import { Registration } from './registration.ts';
import { type ServerNews, ServerWatch } from './server-watch.ts';

/** Keeps a site registered with one map-server. Map-servers share nothing, so each has a session of its own. */
export class ServerSession {
  readonly server: MapServerAccess;
  readonly registration: Registration;
  /** The testbed's own map-server needs no watching, and so has neither of these. */
  readonly lookups: Lookups | undefined;
  readonly watch: ServerWatch | undefined;
  readonly #link: ServerLink;
  readonly #onBack: () => void;
  #records: readonly MappingRecord[] = [];
  /** Of what is being registered. */
  #dialect: Dialect = 'plain';

  constructor(link: ServerLink, server: MapServerAccess, onBack: () => void) {
    this.server = server;
    this.#link = link;
    this.#onBack = onBack;
    this.registration = new Registration(link, server);
    this.lookups = server.onBroker ? undefined : new Lookups(link, server);
    this.watch = this.lookups && new ServerWatch(this.lookups, (news) => this.#takeNews(news));
  }

  /** `present` holds the same records, by prefix. Nothing is sent before the next `register` or `tick`. */
  replace(records: readonly MappingRecord[], present: PrefixTrie<MappingRecord>): void {
    const former = [...this.#records, ...this.registration.unconfirmedWithdrawals];
    this.#records = records;
    // The site may speak only for what lies inside its present prefixes. The map-server drops the rest itself.
    this.#offer(former.filter(({ eid }) => present.covering(eid) && !present.get(eid)));
  }

  register(): void {
    this.registration.restart();
    if (this.#mayRegister(this.#link.environment.now())) this.registration.transmit();
  }

  withdraw(): void {
    this.registration.withdraw(this.#records);
  }

  tick(now: number): void {
    if (this.#mayRegister(now)) this.registration.tick(now);
  }

  get #serverDialect(): Dialect {
    return dialectFor(this.server, this.watch?.isUnderpass ?? false);
  }

  #offer(withdrawn: readonly MappingRecord[]): void {
    this.#dialect = this.#serverDialect;
    this.registration.replace(
      this.#records.map((record) => translate(record, this.#dialect, {})),
      withdrawn,
    );
  }

  /** Keeps the watch going, and tells whether it is known what the map-server can read. */
  #mayRegister(now: number): boolean {
    const eid: InstancePrefix | undefined = this.#records[0]?.eid;
    if (eid) this.watch?.tick(eid, now);
    return !this.watch?.isUnknown(now);
  }

  #takeNews(news: ServerNews): void {
    if (this.#dialect !== this.#serverDialect) this.#offer(this.registration.unconfirmedWithdrawals);
    if (news !== 'back' || this.registration.isPending) this.register();
    this.#onBack();
  }
}
