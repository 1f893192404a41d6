import type { EidPrefix } from '@underpass/codecs/lisp-control';
import type { Log } from '@underpass/service-kit';
import { listenAddresses, type Site, type Topology } from '@underpass/topology';
import { Dispatcher, type Wire } from './dispatcher.ts';
import { Expiry } from './expiry.ts';
import { Publisher } from './pubsub/publisher.ts';
import { SubscriberDesk } from './pubsub/subscriber-desk.ts';
import { SubscriptionTable } from './pubsub/table.ts';
import type { Refusals } from './refusals.ts';
import { Registrar } from './registration/registrar.ts';
import { RegistrationTable } from './registration/table.ts';
import { Answers } from './resolution/answers.ts';
import { Resolver } from './resolution/resolver.ts';
import { SiteDirectory } from './sites.ts';
import type { Bucket, Mirror } from './store/bucket.ts';

export interface MapServerOptions {
  readonly topology: Topology;
  readonly siteKey: (site: Site) => Uint8Array;
  readonly log: Log;
  readonly refusals: Refusals;
  readonly wire: Wire;
  readonly openBucket: (mirrors: readonly Mirror[]) => Bucket;
}

/** The parts of a map-server, and how they are joined. It is given its store and its sockets. */
export class MapServer {
  readonly sites: SiteDirectory;
  readonly table: RegistrationTable;
  readonly subscriptions = new SubscriptionTable();
  readonly bucket: Bucket;
  readonly refusals: Refusals;
  readonly registrar: Registrar;
  readonly resolver: Resolver;
  readonly publisher: Publisher;
  readonly expiry: Expiry;
  readonly dispatcher: Dispatcher;

  constructor({ topology, siteKey, log, refusals, wire, openBucket }: MapServerOptions) {
    this.sites = new SiteDirectory(topology, siteKey);
    this.table = new RegistrationTable(this.sites);
    this.refusals = refusals;
    this.bucket = openBucket([this.table, this.subscriptions]);

    const { sites, table, subscriptions, bucket } = this;
    const { send, relayAck, isSelf } = wire;
    const answers = new Answers(sites, table);
    const onChange = (prefix: EidPrefix): void => this.publisher.publish(prefix);
    const parts = { sites, table, subscriptions, bucket, answers, send, isSelf, log, onChange };
    this.registrar = new Registrar(parts);
    this.resolver = new Resolver(parts);
    this.expiry = new Expiry(parts);
    this.publisher = new Publisher(parts, (err) => log.warn({ err }, 'publishing a change failed'));

    const { registrar, resolver, publisher } = this;
    const desk = new SubscriberDesk(parts, publisher);
    this.dispatcher = new Dispatcher({
      registrar,
      resolver,
      desk,
      publisher,
      refusals,
      log,
      send,
      isSelf,
      relayAck,
    });
    this.dispatcher.limitReplies(topology.mapServer.rateLimit);
  }

  /** Puts another topology in force. If it throws, nothing has changed. */
  configure(topology: Topology): void {
    const [listen, next] = [this.sites.settings, topology.mapServer].map(
      (it) => listenAddresses(it).join(', ') || 'none',
    );
    if (next !== listen)
      throw new Error(`mapServer.listen has changed from ${listen}, which needs a restart`);
    if (!this.sites.update(topology)) return;
    this.dispatcher.limitReplies(topology.mapServer.rateLimit);
    for (const prefix of this.table.refile()) this.publisher.publish(prefix);
    this.expiry.sweep();
    this.resolver.renewIdentity();
  }

  close(): void {
    this.expiry.close();
    this.publisher.close();
    this.bucket.close();
  }
}
