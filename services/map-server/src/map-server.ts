import type { EidPrefix } from '@underpass/codecs/lisp-control';
import type { ServiceContext } from '@underpass/service-kit';
import { Dispatcher } from './dispatcher.ts';
import { Expiry } from './expiry.ts';
import { serveListing } from './listing.ts';
import { Publisher } from './pubsub/publisher.ts';
import { SubscriberDesk } from './pubsub/subscriber-desk.ts';
import { SubscriptionTable } from './pubsub/table.ts';
import { Refusals } from './refusals.ts';
import { Registrar } from './registration/registrar.ts';
import { RegistrationTable } from './registration/table.ts';
import { Answers } from './resolution/answers.ts';
import { Resolver } from './resolution/resolver.ts';
import { SiteDirectory } from './sites.ts';
import { Bucket } from './store/bucket.ts';
import { Transports } from './transports.ts';

/** The parts of a map-server, and how they are joined. */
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
  readonly #context: ServiceContext;
  readonly #transports: Transports;

  constructor(context: ServiceContext) {
    const { fabric, log, storeReplicas: replicas } = context;
    const { rateLimit, registrationTimeout: timeoutSeconds } = context.topology.current.mapServer;
    this.#context = context;
    this.sites = new SiteDirectory(context.topology.current, context.siteKey);
    this.table = new RegistrationTable(this.sites);
    this.refusals = new Refusals(log);
    this.#transports = new Transports(context, this.refusals);
    const mirrors = [this.table, this.subscriptions];
    this.bucket = new Bucket({ fabric, log, replicas, mirrors, onFirstLoad: () => this.#beginServing() });

    const { sites, table, subscriptions, bucket, refusals } = this;
    const { send, relayAck, isSelf } = this.#transports;
    const answers = new Answers(sites, table);
    const onChange = (prefix: EidPrefix): void => this.publisher.publish(prefix);
    const parts = { sites, table, subscriptions, bucket, answers, send, isSelf, timeoutSeconds, onChange };
    this.registrar = new Registrar(parts);
    this.resolver = new Resolver(parts);
    this.expiry = new Expiry(parts);
    this.publisher = new Publisher(parts, (err) => log.warn({ err }, 'publishing a change failed'));

    const { registrar, resolver, publisher } = this;
    const desk = new SubscriberDesk(parts);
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
      rateLimit,
    });
  }

  /** Does not wait for the store; readiness tells when it has been read. */
  async start(): Promise<void> {
    const context = this.#context;
    await this.#transports.bind();
    context.addReadinessCheck(
      () => this.bucket.problem && `the registration store is unavailable: ${this.bucket.problem}`,
    );
    context.topology.onChange((topology) => {
      if (!this.sites.update(topology)) return;
      for (const prefix of this.table.refile()) this.publisher.publish(prefix);
    });
    context.onClose(() => {
      this.expiry.close();
      this.publisher.close();
      this.bucket.close();
    });
    void this.bucket.follow();
  }

  #beginServing(): void {
    this.expiry.start();
    this.#transports.open(this.dispatcher);
    serveListing(this.#context, this.sites, this.table);
  }
}
